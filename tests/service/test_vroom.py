import openrouteservice
import pytest
from openrouteservice.exceptions import ApiError
from openrouteservice.optimization import Job, Vehicle

# Four places on a line, ten minutes apart.
SECONDS = [[600 * abs(a - b) for b in range(4)] for a in range(4)]
JOBS = [Job(id=n, location_index=n, service=60, amount=[1]) for n in (3, 1, 2)]
VAN = Vehicle(id=7, start_index=0, capacity=[2])


def client(server):
    return openrouteservice.Client(base_url=server.url, timeout=300, retry_timeout=300)


def test_errors_have_vrooms_code_and_the_field(server):
    with pytest.raises(ApiError) as refused:
        jobs = [Job(id=1, location_index=1, service=-5)]
        client(server).optimization(jobs=jobs, vehicles=[VAN], matrix=SECONDS)
    content = refused.value.message
    assert (refused.value.status, content["code"], content["field"]) == (422, 2, "jobs[0].service")
