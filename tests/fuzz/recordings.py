"""Each function makes a sound recording, and gives its bytes and a way to read others."""

import gzip
import tarfile
import zipfile
from contextlib import closing
from io import BytesIO

import h5py
import numpy as np
from scipy.io import savemat, wavfile

from onboard.sources.recordings import open_recording
from onboard.sources.recordings.sigmf import embedded_tables
from onboard.sources.recordings.times import stated_timing
from tests.sources.mmwave import captures
from tests.sources.recordings.reading import SAMPLES, config, noise, save_sigmf

PULSES, CONFIG = noise(6, SAMPLES), config()
TIMES_S = np.arange(6) / 20


def through(path, read):
    def read_bytes(data):
        path.write_bytes(data)
        return read(path)

    return path.read_bytes(), read_bytes


def first_pulses(path, settings=CONFIG):
    embedded_tables(path)
    with closing(open_recording(path, settings)) as source:
        out = np.empty((4, *settings.feed.shape), source.dtype)
        for _ in range(10):
            if batch := source.read(out):
                assert batch.first >= 0 and 0 < batch.pulses <= len(out)


def npy(folder):
    np.save(folder / "a.npy", PULSES)
    return through(folder / "a.npy", first_pulses)


def npy_by_columns(folder):
    np.save(folder / "a.npy", np.asfortranarray(PULSES))
    return through(folder / "a.npy", first_pulses)


def npz(folder):
    np.savez_compressed(folder / "a.npz", echo=PULSES, prf=20)
    return through(folder / "a.npz", first_pulses)


def mat(folder):
    savemat(folder / "a.mat", {"echo": PULSES, "prf": 20.0})
    return through(folder / "a.mat", first_pulses)


def mat_compressed(folder):
    savemat(folder / "a.mat", {"echo": PULSES, "prf": 20.0}, do_compression=True)
    return through(folder / "a.mat", first_pulses)


def mat_struct(folder):
    savemat(folder / "a.mat", {"data": {"note": "x", "raw": {"echo": PULSES.T}, "prf": 20.0}})
    return through(folder / "a.mat", first_pulses)


def mat_7_3(folder):
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        echo = file.create_dataset("echo", data=PULSES.real.T, compression="gzip")
        echo.attrs["MATLAB_class"] = np.bytes_("single")
    return through(folder / "a.mat", first_pulses)


def wav(folder):
    wavfile.write(folder / "a.wav", 48000, (PULSES.view("f4").reshape(-1, 2) * 3e4).astype("i2"))
    return through(folder / "a.wav", first_pulses)


def wav_with_sync(folder):
    square = np.arange(800) % 40 // 20 - 0.5
    wavfile.write(folder / "a.wav", 48000, np.c_[square, noise(800).real].astype("f4"))
    settings = config({"waveform": "fmcw", "pulse_s": 4e-4, "prf_hz": 1200})
    return through(folder / "a.wav", lambda path: first_pulses(path, settings))


def bare(folder):
    noise(40, SAMPLES).tofile(folder / "a.cf32")
    return through(folder / "a.cf32", first_pulses)


def text_pulses(folder):
    np.savetxt(folder / "a.txt", PULSES, "%.2f")
    return through(folder / "a.txt", first_pulses)


def text_samples(folder):
    rows = np.c_[np.arange(32), PULSES[:2].view("f4").reshape(-1, 2)]
    np.savetxt(folder / "a.csv", rows, "%g", ",")
    return through(folder / "a.csv", first_pulses)


def sigmf(folder):
    captures = [{"sample_start": 2 * n, "global_index": 3 * n, "header_bytes": 0} for n in (0, 16)]
    about = {"sample_rate": 48000, "num_channels": 1, "offset": 0, "trailing_bytes": 0}
    path = save_sigmf(folder, PULSES.tobytes(), captures, dataset="a.sigmf-data", **about)
    return through(path, first_pulses)


def sigmf_tar(folder):
    sigmf(folder)
    with tarfile.open(folder / "b.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
        for path in sorted(folder.glob("a.*")):
            member = tarfile.TarInfo(path.name)
            member.size = path.stat().st_size
            archive.addfile(member, BytesIO(path.read_bytes()))
    sound, read = through(folder / "b.sigmf", first_pulses)
    return sound[:4096], read


def sigmf_gz(folder):
    (folder / "b.sigmf.gz").write_bytes(gzip.compress(sigmf_tar(folder)[0], mtime=0))
    return through(folder / "b.sigmf.gz", first_pulses)


def sigmf_zip(folder):
    sigmf(folder)
    with zipfile.ZipFile(folder / "b.sigmf.zip", "w") as archive:
        for path in sorted(folder.glob("a.*")):
            archive.writestr(zipfile.ZipInfo(path.name), path.read_bytes(), zipfile.ZIP_DEFLATED)
    return through(folder / "b.sigmf.zip", first_pulses)


def dca1000(folder):
    np.random.default_rng(1).integers(-99, 99, 8 * 4 * 128, "<i2").tofile(folder / "a.bin")
    return through(folder / "a.bin", lambda path: first_pulses(path, captures.config(128)))


def timed(path):
    settings = config(times=str(path))
    return through(path, lambda _: stated_timing(settings, None).time_s(np.arange(8)))


def times_text(folder):
    np.savetxt(folder / "t.csv", np.c_[range(6), TIMES_S], "%g", ",", header="n,t", comments="")
    return timed(folder / "t.csv")


def times_npy(folder):
    np.save(folder / "t.npy", TIMES_S)
    return timed(folder / "t.npy")


def times_npz(folder):
    np.savez_compressed(folder / "t.npz", t=TIMES_S, prf=20)
    return timed(folder / "t.npz")


def times_mat(folder):
    savemat(folder / "t.mat", {"t": TIMES_S, "prf": 20.0})
    return timed(folder / "t.mat")


def save_mat_7_3(path, times_s):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("t", data=times_s, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def times_mat_7_3(folder):
    save_mat_7_3(folder / "t.mat", TIMES_S)
    return timed(folder / "t.mat")


PARSERS = [npy, npy_by_columns, npz, mat, mat_compressed, mat_7_3, wav, wav_with_sync, bare]
PARSERS += [mat_struct, dca1000, times_text, times_npy, times_npz, times_mat, times_mat_7_3]
PARSERS += [text_pulses, text_samples, sigmf, sigmf_tar, sigmf_gz, sigmf_zip]
