from tools.bench.command import benchmark

if __name__ == "__main__":
    benchmark(prog_name="tools/benchmark")
