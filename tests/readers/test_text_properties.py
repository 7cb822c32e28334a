"""However a table is saved, it gives the samples and rate of the clean table."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdet

quick = settings(max_examples=100, derandomize=True, database=None, deadline=None)

TITLES = ["Run 7", "Messung für Kanal 2; Raum 3", "bench 2, probe B", "# exported 2024-03-04", ""]
HEADERS = {
    "real": ["value"],
    "complex": ["z"],
    "pair": ["I", "Q"],
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.txt"


@st.composite
def saved_tables(draw):
    """The bytes of a table, the options it needs, and the samples and rate it holds."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(16, 40))
    content = draw(st.sampled_from(list(HEADERS)))
    style = draw(st.sampled_from(["{!r}", "{:.6f}", "{:.8e}", "{:+.5E}", "{:.7g}"]))
    scale = 1.0 if style == "{:.6f}" else draw(st.sampled_from([1e-23, 1.0, 1e3, 1e9]))
    parts = [[style.format(float(v)) for v in scale * rng.normal(size=n)] for _ in range(2)]
    real, imaginary = np.array(parts, dtype=float)
    samples = real if content == "real" else real + 1j * imaginary

    if content == "complex":
        unit, space = draw(st.sampled_from("ijIJ")), draw(st.sampled_from(["", " "]))
        parts = [
            [
                f"{a}{space}{'-' if b[0] == '-' else '+'}{space}{b.lstrip('+-')}{unit}"
                for a, b in zip(*parts, strict=True)
            ]
        ]
    columns, names = parts[: len(HEADERS[content])], HEADERS[content]
    header = draw(st.sampled_from([None, "plain", "comment"]))
    rate = draw(st.sampled_from([None, 0.5, 250.0, 4096.0, 44100.0]))
    if rate:
        start = draw(st.sampled_from([0, -1, 1000]))
        name, seconds = draw(st.sampled_from([("t", 1), ("Time (s)", 1), ("time_ms", 1e-3)]))
        seconds = seconds if header else 1
        columns = [[repr((start + i / rate) / seconds) for i in range(n)], *columns]
        names = [name, *names]

    delimiter = draw(st.sampled_from([",", ", ", ";", "; ", "\t", " ", "   ", "|"]))
    comma = draw(st.booleans())
    quoted = draw(st.booleans()) or (comma and "," in delimiter and len(columns) > 1)
    ending = draw(st.sampled_from(["", delimiter])) if len(columns) > 1 else ""

    def line(cells):
        cells = [cell.replace(".", ",") if comma else cell for cell in cells]
        return delimiter.join(f'"{cell}"' if quoted else cell for cell in cells) + ending

    lines = [line(row) for row in zip(*columns, strict=True)]
    for extra in draw(st.lists(st.sampled_from(["", " ", "# paused, 2 s", "% note"]), max_size=3)):
        lines.insert(rng.integers(len(lines) + 1), extra)
    case = draw(st.sampled_from([str, str.upper, str.lower]))
    top = [("# " if header == "comment" else "") + line(map(case, names))] if header else []
    lines = draw(st.lists(st.sampled_from(TITLES), max_size=3)) + top + lines

    newline = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    text = newline.join(lines) + draw(st.sampled_from(["", newline]))
    options = {"iq": content == "pair" and not header}
    return text.encode(draw(st.sampled_from(encodings))), options, samples, rate


@quick
@given(saved_tables())
def test_every_way_of_saving_gives_the_clean_result(path, table):
    data, options, samples, rate = table
    path.write_bytes(data)
    recording = jaxdet.read(path, **options)
    np.testing.assert_array_equal(recording.samples, samples)
    assert recording.sample_rate == (rate and pytest.approx(rate, rel=1e-9))


@quick
@given(
    st.sampled_from([(1.0, 0), (100.0, 2), (400.0, 3), (1000.0, 3), (4096.0, 6), (48000.0, 9)]),
    st.sampled_from([0, 1_126_259_446]),
    st.sets(st.integers(1, 198), max_size=7),
)
def test_dropped_rows_become_gaps_in_their_places(path, clock, start, dropped):
    rate, digits = clock
    samples = np.random.default_rng(0).normal(size=200)
    kept = [i for i in range(200) if i not in dropped]
    path.write_text(
        "time,x\n" + "".join(f"{start + i / rate:.{digits}f},{samples[i]}\n" for i in kept)
    )
    samples[list(dropped)] = np.nan
    recording = jaxdet.read(path)
    np.testing.assert_array_equal(recording.samples, samples)
    assert recording.sample_rate == pytest.approx(rate, rel=1e-3)
    assert any("gaps" in note for note in recording.notes) == bool(dropped)


@quick
@given(st.text("0123456789" * 2 + "\n" * 6 + ",,;.. \t\"'#+-eij:/()tx", max_size=60))
def test_any_text_is_read_or_refused_by_a_check_of_our_own(path, text):
    path.write_text(text)
    try:
        recording = jaxdet.read(path)
    except jaxdet.InputError as error:
        unforeseen = error.__cause__
    else:
        unforeseen = None
        assert len(recording.samples) == recording.n_samples > 0
    assert unforeseen is None
