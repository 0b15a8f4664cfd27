import os
import socket

import pytest
import zmq

from onboard.runtime.sockets import bind_private, is_bound, new_address

NOBODY = 65534


def test_an_address_is_bound_only_while_its_socket_lives():
    address = new_address()
    with zmq.Context() as context, context.socket(zmq.PUB) as listener:
        bind_private(listener, address)
        assert is_bound(address)
    assert not is_bound(address)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
@pytest.mark.parametrize(("user", "greeted"), [(0, True), (NOBODY, False)])
def test_other_users_are_turned_away(user, greeted):
    address = new_address()
    with zmq.Context() as context, context.socket(zmq.PUB) as listener:
        bind_private(listener, address)
        with socket.socket(socket.AF_UNIX) as client:
            os.seteuid(user)
            try:
                client.connect("\0" + address.removeprefix("ipc://@"))
            finally:
                os.seteuid(0)
            assert bool(client.recv(1)) == greeted
