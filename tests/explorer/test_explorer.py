"""The explorer, by itself and in a real browser."""

import shutil
import socket
import subprocess
import sys
import time

import pytest

import peerfield as pf

pytest.importorskip("solara")


@pytest.mark.parametrize("name", ["sir", "cocaine", "water_meters"])
def test_a_showing_steps_to_the_end_and_draws_everyone(name):
    from peerfield.explorer.figures import draw_curves, draw_people
    from peerfield.explorer.model import ExplorerModel, ExplorerSetup

    ExplorerModel.setup = ExplorerSetup(pf.load(name), agents=60)
    explorer = ExplorerModel()
    explorer.run_model()
    assert explorer.level.time == ExplorerModel.setup.model.end
    assert (
        len(draw_people(explorer).axes[0].collections[1].get_offsets()) == explorer.level.population
    )
    assert len(draw_curves(explorer).axes[0].lines) == 2 * len(ExplorerModel.setup.model.states)


@pytest.mark.quick
def test_sliders_change_the_agents_and_the_mean_field():
    from peerfield.explorer.model import SLIDER, ExplorerModel, ExplorerSetup

    ExplorerModel.setup = ExplorerSetup(pf.load("bass"), agents=60)
    usual, still = ExplorerModel(), ExplorerModel(**{SLIDER + "p": 0.0})
    for explorer, spreads in ((usual, True), (still, False)):
        explorer.run_model()
        assert (explorer.shares[-1]["adopted"] > 0) == spreads
        assert explorer.mean_field["adopted"].any() == spreads


@pytest.mark.parametrize(("name", "start"), [("cocaine", 1995), ("water_meters", 0)])
def test_step_play_sliders_and_reset_in_chromium(name, start, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        sys.executable,
        "-m",
        "peerfield",
        "explore",
        name,
        "--port",
        str(port),
        "--no-browser",
    ]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    try:
        assert f"127.0.0.1:{port}" in server.stdout.readline()
        with playwright.sync_playwright() as driver:
            page = driver.chromium.launch(executable_path=chromium).new_page(
                viewport={"width": 1500, "height": 850}
            )
            page.set_default_timeout(40_000)
            page.route(lambda url: "//127.0.0.1:" not in url, lambda route: route.abort())
            page.goto(f"http://127.0.0.1:{port}")
            first = page.get_by_text(f"At time {start}:")
            first.wait_for()
            page.get_by_role("button", name="Step").click()
            first.wait_for(state="detached")
            stepped = page.get_by_text("At time").inner_text()
            page.get_by_role("button", name="▶").click()
            page.get_by_text(stepped).wait_for(state="detached")
            time.sleep(2)
            page.screenshot(path=tmp_path / "playing.png")
            assert page.get_by_role("slider").count() > len(pf.load(name).process.parameters)
            page.get_by_role("button", name="Reset").click()
            first.wait_for()
    finally:
        server.kill()
        server.communicate()
