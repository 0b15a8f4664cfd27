#!/usr/bin/python3
"""A headless GNU Radio flowgraph that feeds onboard, from an SDR or a file of complex64.

flowgraph.py --device driver=uhd --rate 20e6 --frequency 2.45e9 --gain 30
flowgraph.py --file pulses.cf32 --rate 81920
"""

import argparse
import signal

from gnuradio import blocks, gr, zeromq

SAMPLE_BYTES = gr.sizeof_gr_complex


def source_blocks(options: argparse.Namespace) -> list:
    if options.file:
        return [
            blocks.file_source(SAMPLE_BYTES, options.file, False),
            blocks.throttle(SAMPLE_BYTES, options.rate),
        ]
    from gnuradio import soapy

    radio = soapy.source(options.device, "fc32", 1, "", "", [""], [""])
    radio.set_sample_rate(0, options.rate)
    radio.set_frequency(0, options.frequency)
    radio.set_gain(0, options.gain)
    return [radio]


def sink_block(options: argparse.Namespace) -> gr.basic_block:
    """The vector length stays 1, so that the sink counts samples."""
    usual = (SAMPLE_BYTES, 1, options.address, 100, not options.no_tags, -1)
    if options.topic is None:
        return zeromq.push_sink(*usual)
    return zeromq.pub_sink(*usual, options.topic)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--device", help="a SoapySDR device, such as driver=uhd")
    source.add_argument("--file", help="complex64 samples to play once")
    parser.add_argument("--rate", type=float, required=True, help="samples a second")
    parser.add_argument("--frequency", type=float, default=2.45e9, help="in Hz")
    parser.add_argument("--gain", type=float, default=20, help="in dB")
    parser.add_argument("--address", default="tcp://127.0.0.1:5555")
    parser.add_argument("--topic", help="publish under this key, instead of pushing")
    parser.add_argument("--no-tags", action="store_true", help="send bare samples")
    options = parser.parse_args()

    stops = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    chain = [*source_blocks(options), sink_block(options)]
    graph = gr.top_block()
    graph.connect(*chain)
    graph.start()
    signal.sigwait(stops)
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    main()
