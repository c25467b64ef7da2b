"""`save`: any result to a folder, with its tables, its report and the record to repeat it."""

from pathlib import Path

from peerfield.core.result import Result
from peerfield.data.folder import check_free, write_folder
from peerfield.policy_rl.evaluation import Evaluation, evaluate
from peerfield.policy_rl.policy import Policy
from peerfield.report.analysis import Analysis, analysis_contents
from peerfield.report.contents import Contents
from peerfield.report.fits import fit_contents, sensitivity_contents
from peerfield.report.forecasts import forecast_contents
from peerfield.report.group_fits import group_fit_contents
from peerfield.report.paths import without_folders
from peerfield.report.policies import evaluation_contents
from peerfield.report.runs import comparison_contents, run_contents
from peerfield.report.seeds import seeds_contents
from peerfield.simulation.comparison import Comparison
from peerfield.simulation.seeding.result import Seeds
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike
from peerfield.uq.fit import Fit
from peerfield.uq.forecasting.result import Forecast
from peerfield.uq.groups.result import GroupFit
from peerfield.uq.sensitivity import Sensitivity


def save(result: object, folder: PathLike, *, overwrite: bool = False) -> Path:
    """Write a result's CSV tables, report.html and run.json to a folder.

    This is what `--out` does on the command line. `load_results` reads the folder back. It holds
    no absolute path, and all that is needed to repeat the work: see `SavedResults.repeat`.

    Parameters
    ----------
    result : Result, Comparison, Fit, GroupFit, Forecast, Sensitivity, Seeds, Evaluation or Policy
        What to save. A `Policy` is evaluated first, and an `Evaluation` is saved with its policy.
    folder : str or path
        Where to write. It is made if need be, and may hold nothing but a checkpoint.
    overwrite : bool, default False
        Write even if the folder is not empty. The files of a result saved there before are
        replaced or removed.

    Returns
    -------
    pathlib.Path
        The folder.

    Examples
    --------
    >>> folder = pf.save(pf.run("bass"), "bass_run")
    >>> sorted(file.name for file in folder.iterdir())
    ['report.html', 'run.json', 'trajectories.csv']
    """
    check_free(folder, overwrite)
    record, files, page = without_folders(_contents(result))
    return write_folder(folder, record, {**files, "report.html": page.html()}, overwrite)


def _contents(result: object) -> Contents:
    match result:
        case Result():
            return run_contents(result)
        case Comparison():
            return comparison_contents(result)
        case Analysis():
            return analysis_contents(result)
        case Fit():
            return fit_contents(result)
        case GroupFit():
            return group_fit_contents(result)
        case Forecast():
            return forecast_contents(result)
        case Sensitivity():
            return sensitivity_contents(result)
        case Seeds():
            return seeds_contents(result)
        case Evaluation():
            return evaluation_contents(result)
        case Policy():
            return evaluation_contents(evaluate(result, seed=result.options["seed"]))
    raise PeerfieldError(f"a {type(result).__name__} is not a result that can be saved.")
