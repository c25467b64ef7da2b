"""Files as statistics offices and network archives publish them."""

import pytest

import peerfield as pf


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
