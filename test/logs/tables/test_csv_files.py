"""CSV as tools and people write it gives the samples of the clean file, or a message."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import read

from observer_nodes import InputError
from observer_nodes.logs import open_log
from observer_nodes.logs.tables.csv_table import MAX_LINE
from observer_nodes.settings.channels import Selection

CLEAN = "stamp,range\n1700000000.25,1.5\n1700000000.5,-2.25\n1700000001,1234.5\n"
STAMPS = [1_700_000_000_250_000_000, 1_700_000_000_500_000_000, 1_700_000_001_000_000_000]
VALUES = [1.5, -2.25, 1234.5]


def table(header, times, values=VALUES, between=","):
    return "\n".join([header, *(f"{time}{between}{value}" for time, value in zip(times, values, strict=True))])


@pytest.fixture
def read_text(tmp_path):
    def read_it(content, *fields, **settings):
        (tmp_path / "range.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path, "range", *fields, **settings)[:3]

    return read_it


SAME_AS_CLEAN = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": table("Time (µs),range,T (°C)", [stamp // 1000 for stamp in STAMPS]).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": table("stamp,range", STAMPS, ['"1,5"', '"-2,25"', '"1.234,5"']),
    "thousands": table("stamp,range", STAMPS, ["1.5", "−2.25", '"1,234.5"']),
    "spaced thousands": table("stamp;range", STAMPS, ["1,5", "-2,25", "1\u202f234,5"], ";"),
    "accounting": table("stamp,range", STAMPS, ["+15e-1", "(2.25)", "'1234.5"]),
    "titles": "Flight 3, second try, windy\nTime,2024-01-05\nRate,10\n,\n\n" + CLEAN,
    "comments": "# made by a logger\n# " + CLEAN + "# end\n",
    "blank rows": CLEAN.replace("\n", ",,\n\n,,,\n"),
    "header case": CLEAN.replace("stamp,range", " STAMP ,Range [m]"),
    "millimetres": table("stamp,range (mm)", STAMPS, [1500, -2250, 1234500]),
    "row of units": table("time,range\nms,m", [stamp // 10**6 for stamp in STAMPS]),
    "units twice": table(
        "time (ms),range (mm)\nms,-", [stamp // 10**6 for stamp in STAMPS], [1500, -2250, 1234500]
    ),
    "index column": table(",stamp,range", [f"{i},{stamp}" for i, stamp in enumerate(STAMPS)]),
    "a temperature T": table("T,stamp,range", [f"{30 - i},{stamp}" for i, stamp in enumerate(STAMPS)]),
    "unsorted": table("stamp,range", STAMPS[::-1], VALUES[::-1]),
    "ms": table("timestamp,range", [stamp // 10**6 for stamp in STAMPS]),
    "us": table("t,range", [stamp // 10**3 for stamp in STAMPS]),
    "scientific": table("sim_time,range", [f"{stamp:.12e}" for stamp in STAMPS]),
    "iso": table("time,range", ["2023-11-14T22:13:20.25Z", "2023-11-14 22:13:20.500", "2023-11-15T00:13:21+02:00"]),
    "parts": table("header.stamp.sec,header.stamp.nanosec,range", [f"{s // 10**9},{s % 10**9}" for s in STAMPS]),
    "rostopic": table("%time,field.header.stamp,field.range", [f"{stamp + 999},{stamp}" for stamp in STAMPS]),
    "plotjuggler": "__time,/pose/pose/position/x,/range/header/stamp,/range/range,\n1700000000.1,7,,,\n"
    + "".join(
        f"{s / 1e9 + 0.1},,{s // 10**9}.{s % 10**9:09},{value},\n" for s, value in zip(STAMPS, VALUES, strict=True)
    ),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_it_reads_as_the_clean_file(read_text, name):
    assert read_text(SAME_AS_CLEAN[name]) == (STAMPS, VALUES, {})


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("", "has no header"),
        ("1.0,2.0\n2.0,3.0", "has no header"),
        ("step,range\n1,2", "no time column among step, range"),
        ("stamp,distance\n1.0,2", "no field 'range'. It has: distance"),
        ("stamp,range,range\n1.0,2,3", "2 columns for 'range'"),
        (table("time,range", [0, 100, 200]), "could be in s, ms, us or ns.*--time-unit"),
        (table("time,range", [0.5, 100.5, 200.5]), "could be in s, ms"),
        (table("time,range", [1_200_000_000, 1_200_020_000, 1_200_040_000]), "could be in s, ms"),
        (table("time,range", ["01/02/2024 10:00:00"] * 3), "cannot read the time '01/02/2024"),
        (table("time,range", ["1.7345E+18"] * 3), "spreadsheet has rounded"),
        ("stamp;range\n0,5;1.234", "'1.234' may be a decimal or a number of thousands"),
        ('stamp,range\n0.5,"1,234"', "'1,234' may be a decimal"),
        ('stamp,range\n0.5,"1\n0.6,2\n0.7,3\n', "unclosed quote"),
        ("stamp,range\n" + "1" * (MAX_LINE + 1), "a line of over"),
        (b"PK\3\4", "workbook"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_unclear_gets_a_message(read_text, content, fault):
    with pytest.raises(InputError, match=fault):
        read_text(content, "range")


def test_the_unit_of_undated_times_comes_from_the_heading_or_the_option(read_text):
    expected = [0, 100_000_000, 200_000_000], VALUES, {}
    for heading in ("time_ms", "Time [ms]", "t[ms]", "stamp (milliseconds)", "time in ms"):
        assert read_text(table(f"{heading},range", [0, 100, 200]), time_unit="s") == expected
    assert read_text(table("time,range", [0, 100, 200]), time_unit="ms") == expected
    assert read_text(table("time,range", [0, 0.1, 0.2])) == expected
    assert read_text(CLEAN, time_unit="ms")[0] == STAMPS


@given(st.lists(st.integers(0, 10**11), min_size=1, max_size=5, unique=True), st.sampled_from([0, 3, 6, 9]))
def test_no_nanosecond_is_lost_in_any_unit(tmp_path_factory, offsets, decimals):
    stamps, folder = sorted(STAMPS[0] + offset for offset in offsets), tmp_path_factory.mktemp("exact")
    times = [f"{str(stamp)[: 19 - decimals]}.{str(stamp)[19 - decimals :]}" for stamp in stamps]
    (folder / "range.csv").write_text(table("stamp,range", times, [1] * len(stamps)))
    assert read(folder, "range")[0] == stamps


def test_each_bad_row_is_counted_with_its_reason(read_text):
    rows = ["1700000002,", "1700000003,n/a", "1700000004,1,5", ",7", "0,7", "Total,9", "stamp,range", "1700000005"]
    assert read_text(CLEAN + "\n".join(rows)) == (STAMPS, VALUES, {"blank": 2, "malformed": 2, "no_time": 4})


def test_rows_are_in_order_of_arrival_and_keep_their_own_stamps(read_text):
    text = "%time,field.stamp,field.range\n30,10,1\n25,20,2\n40,0,3\n50,,4\n"
    assert read_text(text) == ([20, 10, 40, 50], [2, 1, 3, 4], {})
    assert read_text(text, stamp="received")[0] == [25, 30, 40, 50]
    assert read_text("tick,range\n5,1\n", stamp="tick", time_unit="us")[0] == [5000]


def test_lists_names_frames_and_limits_work_as_in_a_message(read_text):
    for header in (
        "field.name0,field.name1,field.position0,field.position1",
        "name[0],name.1,position[0],position.1",
    ):
        assert read_text(f"stamp,{header}\n1.0,a,b,3,4\n1.1,b,a,5,6", "position[b]", "position[0]")[1] == [
            [4, 3],
            [5, 5],
        ]
    assert read_text("stamp,position[a],position[b]\n1.0,3,4", "position[b]")[1] == [4]
    rows = "1.0,map,3,0,9,1\n1.1,map,3,,,2\n1.2,map,3,0,1,3\n1.3,odom,3,0,9,4\n1.4,map,4,0,9,5"
    found = read_text(
        f"stamp,header.frame_id,id,min_range,max_range,range\n{rows}", select=Selection(field="id", value="3.0")
    )
    assert found[1:] == ([1, 2], {"out_of_range": 1, "wrong_frame": 1, "not_selected": 1})


def test_without_fields_the_stated_type_decides_and_then_the_columns(read_text):
    text = "stamp,range,twist.twist.linear.x,pose.pose.position.x\n1.0,1,2,3"
    kinds = ["sensor_msgs/Range", "geometry_msgs/TwistWithCovarianceStamped", "geometry_msgs/PoseStamped", ""]
    assert [read_text(text, type=kind)[1] for kind in kinds] == [[1], [2], [3], [3]]


def test_an_element_that_is_found_by_name_is_read_as_any_other_cell(read_text):
    rows = "1.0,wrist,elbow,,1.5\n2.0,wrist,elbow,7,\n3.0,elbow,wrist,2.5,7\n"
    _, values, skipped = read_text(f"stamp,name0,name1,position0,position1\n{rows}", "position[elbow]")
    assert (values, skipped) == ([1.5, 2.5], {"blank": 1})
    _, values, _ = read_text(f"stamp,name0,name1,position0,position1 (deg)\n{rows}", "position[elbow]")
    assert values == pytest.approx([math.radians(1.5), 2.5])


def test_files_stand_for_topics_and_the_others_are_ignored(tmp_path):
    for name in ("robot_range.CSV", "_slash_sonar_slash_front.csv"):
        (tmp_path / name).write_text(CLEAN)
    for name in ("notes.csv", "._robot_range.csv", "photo.png"):
        (tmp_path / name).write_bytes(bytes(range(256)))
    assert read(tmp_path, "/robot/range")[1] == read(tmp_path, "sonar/front")[1] == VALUES
    with pytest.raises(InputError, match=r"no topic 'pose'.*It has: _slash_sonar_slash_front, notes, robot_range"):
        read(tmp_path, "pose")


def test_a_plotjuggler_export_lists_its_topics(tmp_path):
    (tmp_path / "export.csv").write_text(SAME_AS_CLEAN["plotjuggler"].replace("/range/", "/uwb/tag/"))
    with open_log(tmp_path / "export.csv") as log:
        topics = [log.topic(name) for name in log.names]
    assert [(topic.name, topic.type.split("/")[-1], topic.count) for topic in topics] == [
        ("/pose", "PoseStamped", 1),
        ("/uwb/tag", "Range", 3),
    ]


@given(st.text('0123456789,;."-e \n\0é', max_size=60))
def test_any_text_gives_samples_or_a_message(tmp_path_factory, text):
    folder = tmp_path_factory.mktemp("any")
    (folder / "range.csv").write_text(CLEAN + text, "utf-8")
    try:
        assert set(STAMPS) <= set(read(folder, "range")[0])
    except InputError as error:
        assert "range.csv" in str(error)
