"""Files as statistics offices and network archives publish them.

The real files are tested where they lie beside the project, and synthetic ones always.
"""

import pytest

import peerfield as pf
from tests.data import synthetic_files as synthetic

pytestmark = pytest.mark.quick


def rows_of(path, **options):
    return pf.read_table(path, **options).to_frame().to_numpy().tolist()


@pytest.mark.parametrize(
    ("name", "where", "count", "last"),
    [
        ("oecd_body_weight_spain.csv", {"SEX": "_T", "MEASURE": "SP_OBS"}, 12, (2020, 14.9)),
        (
            "euda_edr2023_prevalence_trends.csv",
            {
                "Country": "Spain",
                "Substance": "Cocaine",
                "Age": "Adults (15-64)",
                "Recall period": "Lifetime",
            },
            14,
            (2022, 12),
        ),
        (
            "API_IT.CEL.SETS.P2_DS2_en_csv_v2_4903391.csv",
            {"Country Code": "ESP"},
            47,
            (2021, 119.623109),
        ),
        ("estat_isoc_ci_in_h.tsv", {"geo": "ES", "hhtyp": "TOTAL"}, 22, (2024, 96.83)),
        ("owid_us_technology_adoption.csv", {"Entity": "Amazon Prime users"}, 5, (2018, 36.58)),
        (
            "ine_4247_total_nacional.csv",
            {"Sexo": "Ambos sexos", "Edad": "Total"},
            79,
            (2021.5, 14.57),
        ),
    ],
)
def test_real_files(real_file, name, where, count, last):
    rows = rows_of(real_file(name), where=where)
    assert (len(rows), rows[-1][0], rows[-1][2]) == (count, *last)


def test_a_single_wave_is_refused(real_file):
    with pytest.raises(pf.PeerfieldError, match="no time column"):
        pf.read_table(real_file("ine_uso_internet_socioeconomico.csv"))


@pytest.mark.parametrize(
    ("name", "people", "ties"),
    [
        ("village1_adjacency.csv", 182, 868),
        ("facebook_combined.txt", 4039, 88234),
        ("sp_school_day1.gexf.gz", 236, 5899),
        ("physicians_edges.csv", 119, None),
    ],
)
def test_real_networks_have_their_published_sizes(real_file, name, people, ties):
    network = pf.read_network(real_file(name), directed=ties is None or None)
    assert (network.size, len(network.contacts)) == (people, 2 * ties if ties else 294)


SYNTHETIC_TABLES = {
    "oecd.csv": (
        synthetic.OECD,
        {"SEX": "_T", "MEASURE": "HEAVY"},
        [(1990, 5), (2001, 8.25), (2010, 12.5)],
    ),
    "euda.csv": (
        synthetic.EUDA,
        {
            "Country": "Aland",
            "Substance": "Tea",
            "Age": "Adults (15-64)",
            "Recall period": "Lifetime",
        },
        [(2001, 1.5), (2004, 4)],
    ),
    "world_bank.csv": (
        synthetic.WORLD_BANK,
        {"Country Code": "XAA"},
        [(2000, 0), (2002, 0.123456789), (2003, 105.125)],
    ),
    "eurostat.tsv": (
        synthetic.EUROSTAT,
        {"geo": "XA", "hhtyp": "TOTAL"},
        [(2001, 20.25), (2003, 40.5)],
    ),
    "our_world_in_data.csv": (
        synthetic.OUR_WORLD_IN_DATA,
        {"Entity": "Gadget users"},
        [(2001, 1.25), (2002, 7), (2005, 30.5)],
    ),
    "ine.csv": (
        synthetic.INE_QUARTERS,
        {"Sexo": "Ambos sexos", "Edad": "Total"},
        [(2000.75, 1.25), (2001, 2.5), (2001.25, 3.75)],
    ),
}


@pytest.mark.parametrize("name", SYNTHETIC_TABLES)
def test_synthetic_files(write, name):
    content, where, series = SYNTHETIC_TABLES[name]
    rows = rows_of(write(name, content), where=where)
    assert [(time, value) for time, _, value in rows] == series


def test_a_synthetic_single_wave_is_refused(write):
    with pytest.raises(pf.PeerfieldError, match="no time column"):
        pf.read_table(write("ine.csv", synthetic.INE_ONE_WAVE))


SYNTHETIC_NETWORKS = {
    "village.csv": (synthetic.VILLAGE, 6, [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)]),
    "snap.txt": (synthetic.SNAP, 8, synthetic.FRIENDSHIPS),
    "school.gexf.gz": (synthetic.SOCIOPATTERNS, 4, [(11, 17), (14, 17), (12, 14)]),
}


def arcs_of(network):
    graph = network.to_networkx().to_directed()
    return {(int(source), int(target)) for source, target in graph.edges}


@pytest.mark.parametrize("name", SYNTHETIC_NETWORKS)
def test_synthetic_networks_have_their_ties(write, name):
    content, people, ties = SYNTHETIC_NETWORKS[name]
    network = pf.read_network(write(name, content))
    assert (network.size, len(network.contacts), network.directed) == (people, 2 * len(ties), False)
    assert arcs_of(network) == {*ties, *(tie[::-1] for tie in ties)}


def test_synthetic_nominations_count_each_ordered_pair_once(write):
    network = pf.read_network(write("doctors.csv", synthetic.NOMINATIONS), directed=True)
    assert (network.size, len(network.contacts)) == (4, 4)
    assert arcs_of(network) == {(101, 102), (102, 101), (102, 205), (309, 205)}
