"""The real bundle, installed and flown. It fetches wheels and compiles every kernel, so pytest
runs it only when this file is named, as .ci/run does."""

import os
import platform
import sys

from tests.deploy.scratch import (
    CHECKOUT,
    SYSTEM_PYTHON,
    call,
    contents,
    install,
    needs_root,
    needs_systemd,
    open_folder,
)

pytestmark = [needs_root, needs_systemd]


def test_the_first_flights_compile_nothing_and_keep_each_other():
    version = call(SYSTEM_PYTHON, "-c", "import sys; print(*sys.version_info[:2], sep='.', end='')")
    with open_folder() as folder:
        bundle, root = folder / "bundle", folder / "root"
        call(
            *(CHECKOUT / "deploy/bundle", bundle),
            *("--machine", platform.machine(), "--python-version", version),
            env=os.environ | {"PYTHON": sys.executable},
        )
        install(bundle, root, "--board", "raspberry-pi-2gb")

        cache, state = root / "var/cache/onboard", root / "var/lib/onboard"
        compiled, owner = contents(cache), cache.stat()
        assert compiled and owner.st_uid != 0
        for config in (root / "etc/onboard/flight.toml", "multirotor"):
            call(
                *(root / "opt/onboard/current/bin/onboard", "run", config, "--seconds", "10"),
                cwd=state,
                env={"NUMBA_CACHE_DIR": str(cache)},
                user=owner.st_uid,
                group=owner.st_gid,
                extra_groups=[],
            )
        assert contents(cache).keys() == compiled.keys()
        assert len(list(state.glob("runs/*/picture.png"))) == 2
