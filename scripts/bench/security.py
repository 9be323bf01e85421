"""What security costs."""

from labs import Disco, Round
from runs import whole_run


def secure_runs(disco: Disco, topo: str) -> Round:
    secure, plain = whole_run(disco, topo, "--secure"), whole_run(disco, topo)
    yield "secure", {"whole run over the plain one's": secure["whole run, s"] / plain["whole run, s"], **secure}
    yield "plain", plain
