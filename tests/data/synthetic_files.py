"""Synthetic files, each in the layout of a public one. Every name and number in them is made up."""

import gzip

BYTE_ORDER_MARK = "\ufeff"
BLANK = "\N{NO-BREAK SPACE}"


def sdmx_export(observations):
    """The OECD's long layout: a code and a label for each dimension, and empty label columns.

    An observation is a measure, a sex, a year and a percentage.
    """
    lines = [
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,REF_AREA,Reference area,FREQ,"
        "Frequency of observation,MEASURE,Measure,AGE,Age,SEX,Sex,UNIT_MEASURE,Unit of measure,"
        "METHODOLOGY,Measurement method,TIME_PERIOD,Time period,OBS_VALUE,Observation value,"
        "OBS_STATUS,Observation status,UNIT_MULT,Unit multiplier,DECIMALS,Decimals"
    ]
    sexes = {"_T": "Total", "F": "Female", "M": "Male"}
    for measure, sex, year, percentage in observations:
        lines.append(
            f"DATAFLOW,SYNTHETIC:DSD@DF(1.0),Synthetic survey,I,XAA,Aland,A,Annual,{measure},"
            f"Share who are {measure.lower()},_T,Total,{sex},{sexes[sex]},PT_POP,Percentage,"
            f"SR,Self-reporting,{year},,{percentage},,A,Normal value,0,Units,,"
        )
    return "\r\n".join(lines) + "\r\n"


OECD = sdmx_export(
    [
        ("HEAVY", "_T", 2010, 12.5),
        ("HEAVY", "F", 2010, 11),
        ("LIGHT", "_T", 2010, 40.5),
        ("HEAVY", "_T", 1990, 5),
        ("HEAVY", "M", 1990, 6.5),
        ("LIGHT", "_T", 1990, 50),
        ("HEAVY", "_T", 2001, 8.25),
    ]
)

# Two title rows, and years between the columns that describe a series.
EUDA = f"""\
Synthetic data \N{EN DASH} made up for these tests | nowhere
"Table 1. Use of drinks, trends"
Country,Country code,Geographical scope,2000,2001,2002,2003,2004,Substance,Recall period,Age
Aland,XA,National,{BLANK},1.5,{BLANK},{BLANK},4,Tea,Lifetime,Adults (15-64)
Aland,XA,National,{BLANK},2.5,{BLANK},{BLANK},5,Tea,Lifetime,Young adults (15-34)
Aland,XA,National,{BLANK},0.5,{BLANK},{BLANK},0,Tea,Last year,Adults (15-64)
Aland,XA,National,7,{BLANK},8.5,{BLANK},{BLANK},Cocoa,Lifetime,Adults (15-64)
Büland,XB,National,{BLANK},{BLANK},{BLANK},9,{BLANK},Tea,Lifetime,Adults (15-64)
"""

# Four lines above the header, every cell quoted, and a comma at the end of each line.
WORLD_BANK = f"""\
{BYTE_ORDER_MARK}"Data Source","Synthetic indicators",

"Last Updated Date","2005-06-07",

"Country Name","Country Code","Indicator Name","Indicator Code","2000","2001","2002","2003",
"Aland","XAA","Radios (per 100 people)","XX.RAD.P2","0","","0.123456789","105.125",
"Beland, Rep.","XBB","Radios (per 100 people)","XX.RAD.P2","1","2","3","4",
"Celand","XCC","Radios (per 100 people)","XX.RAD.P2","","","","",
"""

# The keys share the first cell, a colon is a missing value, and a flag may follow a value.
EUROSTAT = (
    "freq,unit,hhtyp,geo\\TIME_PERIOD\t2000 \t2001 \t2002 \t2003 \r\n"
    "A,SYNTHETIC,A1,XA\t1.00 \t2.00 \t3.00 \t: \r\n"
    "A,SYNTHETIC,TOTAL,XA\t: \t20.25 b\t: u\t40.50 \r\n"
    "A,SYNTHETIC,TOTAL,XB\t5.00 e\t6.00 \t7.00 \t8.00 \r\n"
)

OUR_WORLD_IN_DATA = """\
Entity,Year,Diffusion (Synthetic (2000) and others)
Gadget users,2001,1.25
Gadget users,2002,7
Gadget users,2005,30.5
Widgets,1901,2
Widgets,2002,99
"""

# Semicolons, decimal commas and quarters, with the newest first.
INE_QUARTERS = (
    f"{BYTE_ORDER_MARK}Sexo;Región;Edad;Periodo;Total\r\n"
    "Ambos sexos;Sintética;Total;2001T2;3,75\r\n"
    "Ambos sexos;Sintética;Total;2001T1;2,50\r\n"
    "Ambos sexos;Sintética;Total;2000T4;1,25\r\n"
    "Ambos sexos;Sintética;50 y más años;2001T2;9,10\r\n"
    "Mujeres;Sintética;Total;2001T2;8,20\r\n"
)

# One wave of a survey, with head counts among the percentages.
INE_ONE_WAVE = f"""\
{BYTE_ORDER_MARK}Clase de población;Características;Frecuencia de uso;Total
Población sintética (20 a 60 años);Todos;Total;1.234.567
Población sintética (20 a 60 años);Todos;Alguna vez;80,5
Población sintética (20 a 60 años);Todos;En los últimos 6 meses;70,5
Población sintética (20 a 60 años);Ingresos: NS/NR;Alguna vez;60,5
"""

# A matrix with no header. The last household has no ties.
VILLAGE = """\
0,1,1,0,0,0
1,0,1,0,0,0
1,1,0,1,0,0
0,0,1,0,1,0
0,0,0,1,0,0
0,0,0,0,0,0
"""

# Two people who know each other, each with a circle of friends.
FRIENDSHIPS = [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (2, 3), (4, 5), (4, 6), (4, 7), (5, 6)]
SNAP = "# Synthetic. Nodes are users, and edges are “friends”\n" + "".join(
    f"{one} {other}\n" for one, other in FRIENDSHIPS
)

# One pair is named twice, for two relations, and one pair name each other.
NOMINATIONS = """\
source,target,relation
101,102,friend
101,102,advice
102,101,discussion
102,205,advice
309,205,friend
"""


def _school():
    """GEXF 1.1, with drawing hints under a second prefix and attributes on nodes and edges."""
    pupils = "".join(
        f'<node id="{pupil}" label="{pupil}"><ns0:color b="0" g="0" r="255" />'
        '<ns0:size value="5.0" /><ns0:position x="-1.5" y="2.5" z="0.0" />'
        f'<attvalues><attvalue for="0" value="{form}" /></attvalues></node>'
        for pupil, form in [(17, "1X"), (11, "1X"), (14, "2Y"), (12, "2Y")]
    )
    contacts = "".join(
        f'<edge id="{index}" source="{source}" target="{target}">'
        f'<attvalues><attvalue for="1" value="{seconds}" /></attvalues></edge>'
        for index, (source, target, seconds) in enumerate(
            [(17, 11, 40), (17, 14, 60), (14, 12, 80)]
        )
    )
    draft = "http://www.gexf.net/1.1draft"
    return f"""\
<?xml version="1.0" encoding="utf-8"?>
<gexf xmlns:ns0="{draft}/viz" version="1.1" xmlns="{draft}" xmlns:viz="{draft}/viz">
  <!-- Synthetic -->
  <graph defaultedgetype="undirected" mode="static">
    <attributes class="edge" mode="static">
      <attribute id="1" title="duration" type="integer" />
    </attributes>
    <attributes class="node" mode="static">
      <attribute id="0" title="classname" type="string" />
    </attributes>
    <nodes>{pupils}</nodes>
    <edges>{contacts}</edges>
  </graph>
</gexf>
"""


SOCIOPATTERNS = gzip.compress(_school().encode(), mtime=0)
