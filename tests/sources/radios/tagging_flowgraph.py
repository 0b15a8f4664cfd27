"""Run by the system's Python: a stream with tags of every type, and a drop that rx_time shows."""

import signal
import sys

import pmt
from gnuradio import blocks, gr, zeromq


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern("radio")))


def rx_time(offset, seconds):
    value = pmt.make_tuple(pmt.from_uint64(1_800_000_000), pmt.from_double(seconds))
    return tag(offset, "rx_time", value)


plain = [None, True, 5, 1 << 40, 0.5, 1j, "word", (1, (2, "three")), [1, "two"], {"a": {"b": 1}}]
types = ["u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"]
values = [pmt.to_pmt(value) for value in plain] + [pmt.cons(pmt.PMT_T, pmt.PMT_F)]
values += [getattr(pmt, f"init_{name}vector")(3, [1, 2, 3]) for name in types]
tags = [tag(100 * place, "other", value) for place, value in enumerate(values)]
tags += [rx_time(0, 0.25), rx_time(4030, 0.25 + 7500 / 2e5)]
samples = [offset * (1 - 1j) for offset in (*range(4030), *range(7500, 12_000))]

source = blocks.vector_source_c(samples, False, 1, tags)
sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, sys.argv[1], 100, True)
graph = gr.top_block()
graph.connect(source, sink)
graph.start()
signal.pause()
