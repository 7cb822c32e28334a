"""Every reference file, against values that do not come from our readers' libraries."""

import h5py
import numpy as np
import pytest
from scipy.io import wavfile

import jaxdet

THETA = np.pi / 4 * np.arange(9)  # what SciPy's MATLAB samples were made from


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_every_pcm_and_float_wav_equals_scipys_decoding(shared_data):
    paths = [path for path in (shared_data / "formats/wav").iterdir() if "ulaw" not in path.name]
    assert len(paths) == 17
    for path in paths:
        rate, stored = wavfile.read(path)
        values = np.atleast_2d(stored.T).astype(float)
        if stored.dtype.kind != "f":
            values = values / 2.0 ** (8 * stored.itemsize - 1) - (stored.dtype.kind == "u")
        for channel, expected in enumerate(values):
            recording = jaxdet.read(path, channel=channel)
            assert (recording.sample_rate, recording.notes) == (rate, ()), path.name
            np.testing.assert_array_equal(recording.samples, expected, err_msg=path.name)


@pytest.mark.parametrize("bits", [36, 45, 53, 64])
def test_wide_wav_holds_its_known_ramp(shared_data, bits):
    recording = jaxdet.read(shared_data / f"formats/wav/test-8000Hz-le-3ch-5S-{bits}bit.wav")
    np.testing.assert_allclose(recording.samples, [-1, -0.5, 0, 0.5, 1], atol=2.0 ** (2 - bits))


def test_mu_law_wav_follows_the_g711_formula(shared_data):
    path = shared_data / "formats/wav/test-8000Hz-le-1ch-1byte-ulaw.wav"
    data = path.read_bytes()
    codes = 255 - np.frombuffer(data, np.uint8, 9, data.index(b"data") + 8).astype(int)
    magnitudes = ((8 * (codes & 15) + 132) << (codes >> 4 & 7)) - 132
    expected = np.where(codes & 128, -magnitudes, magnitudes) / 32768
    np.testing.assert_array_equal(jaxdet.read(path).samples, expected)


def test_every_matlab_file_gives_its_closed_form_or_says_it_holds_no_signal(shared_data):
    paths = list((shared_data / "formats/mat").iterdir())
    assert len(paths) == 23
    for path in paths:
        kind = path.name.removeprefix("test").split("_")[0]
        if kind in ("matrix", "struct"):
            with pytest.raises(jaxdet.InputError, match=f"holds no signal.*test{kind}"):
                jaxdet.read(path)
            continue
        recording = jaxdet.read(path)
        expected = np.exp(1j * THETA) if kind == "complex" else THETA
        np.testing.assert_allclose(recording.samples, expected, atol=1e-15, err_msg=path.name)
        assert recording.sample_rate is None


def test_parts_of_a_matrix_or_struct_can_be_named(shared_data):
    folder = shared_data / "formats/mat"
    row = jaxdet.read(folder / "testmatrix_7.4_GLNX86.mat", channel=0)
    field = jaxdet.read(folder / "teststruct_6.1_SOL2.mat", dataset="teststruct.doublefield")
    assert list(row.samples) == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(field.samples, [np.sqrt(2), np.e, np.pi])


@pytest.mark.parametrize("suffix", ["", ".sigmf-meta", ".sigmf-data"])
def test_sigmf_logo_equals_its_bytes(shared_data, suffix):
    stem = shared_data / "formats/sigmf/sigmf_logo"
    left, right = np.fromfile(f"{stem}.sigmf-data", "<i2").reshape(-1, 2).T / 32768
    recording = jaxdet.read(f"{stem}{suffix}")
    assert (recording.sample_rate, recording.start_time) == (48000, 1624058271.163959)
    np.testing.assert_array_equal(recording.samples, left)
    np.testing.assert_array_equal(jaxdet.read(f"{stem}{suffix}", iq=True), left + 1j * right)


def test_gwosc_strain_has_its_clock_and_its_calibration_line(shared_data):
    path = shared_data / "ligo/H-H1_LOSC_4_V2-1126259446-32.hdf5"
    recording = jaxdet.read(path)
    assert (recording.sample_rate, recording.start_time) == (4096, 1126259446)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(recording.samples, file["strain/Strain"])
    spectrum = np.abs(np.fft.rfft(recording.samples * np.hanning(32 * 4096)))
    assert 1080 + spectrum[32 * 1080 : 32 * 1090].argmax() / 32 == pytest.approx(1083.7, abs=0.03)


def test_gwpy_channels_are_listed_and_chosen_by_name_or_number(shared_data):
    path = shared_data / "ligo/HLV-HW100916-968654552-1.hdf"
    names = ["H1:LDAS-STRAIN", "L1:LDAS-STRAIN", "V1:h_16384Hz"]
    assert all(name in jaxdet.read(path).notes[0] for name in names)
    with h5py.File(path) as file:
        for index, name in enumerate(names):
            for options in ({"channel": index}, {"channel": name}, {"dataset": name}):
                recording = jaxdet.read(path, **options)
                assert (recording.sample_rate, recording.start_time) == (16384, 968654552)
                np.testing.assert_array_equal(recording.samples, file[name])
