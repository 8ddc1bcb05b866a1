"""Policy files: safetensors weights with their settings as JSON. Loading one runs no code."""

from __future__ import annotations

import functools
import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import safetensors
import safetensors.numpy

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning.blueprint import Blueprint
from crowdship_jax.runtime.files import write_atomically

if TYPE_CHECKING:
    from crowdship_jax.learning.networks import Network, Params

VERSION = 2  # which added `heads`; a Q-network is still written as version 1
# One metadata entry, because safetensors writes several in random order.
METADATA_KEY = "crowdship_policy"
REMEDY = "Give a policy.safetensors that `crowdship train` wrote."


@dataclass(frozen=True, eq=False)
class Policy:
    """`network.apply(params, observation)` gives the Q-values, or an `EntityNetwork`'s outputs."""

    params: Params
    network: Network
    environment: str
    settings: dict[str, Any]  # the config's "env" and "generator" tables

    @property
    def observation_size(self) -> int:
        if heads := Blueprint.of(self.network).heads:
            return sum(inputs for _, inputs, *_ in heads)
        first = "hidden_0" if self.network.hidden else "actions"
        return self.params["params"][first]["kernel"].shape[0]


def save_policy(policy: Policy, path: str | Path) -> None:
    tensors = {
        f"{layer}.{name}": np.ascontiguousarray(values, np.float32)
        for layer, weights in policy.params["params"].items()
        for name, values in weights.items()
    }
    header = {
        "environment": policy.environment,
        "settings": policy.settings,
        "observation_size": policy.observation_size,
        "hidden": policy.network.hidden,
    }
    if (network := Blueprint.of(policy.network)).heads:
        header |= {"version": VERSION, "heads": network.heads}
        header |= {"context": network.context, "experts": network.experts}
    else:
        header |= {"version": 1, "actions": network.actions, "dueling": network.dueling}
    header["sha256"] = _checksum(header, tensors)
    metadata = {METADATA_KEY: json.dumps(header, sort_keys=True)}
    write_atomically(path, safetensors.numpy.save(tensors, metadata))


def load_policy(path: str | Path) -> Policy:
    return _built(read_policy(path))


def read_policy(path: str | Path) -> Policy:
    """With a `Blueprint` in place of its network."""
    if not Path(path).is_file():
        fault = "is a folder" if Path(path).is_dir() else "does not exist"
        raise CrowdshipError(f"{path}: the policy file {fault}. {REMEDY}")
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            header = _read_header(path, file.metadata() or {})
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        return _assemble(header, tensors)
    except CrowdshipError:
        raise
    except OSError as error:
        raise CrowdshipError(f"{path}: cannot read: {error.strerror or error}.") from error
    except (safetensors.SafetensorError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise CrowdshipError(
            f"{path}: damaged, or not a policy file ({error}). {REMEDY}"
        ) from error


@functools.cache
def shipped_policy(environment: str) -> Policy:
    return _built(read_shipped(environment))


@functools.cache
def read_shipped(environment: str) -> Policy:
    return read_policy(Path(__file__).parents[1] / "policies" / f"{environment}.safetensors")


def _built(policy: Policy) -> Policy:
    return replace(policy, network=Blueprint.of(policy.network).build())


def _read_header(path: str | Path, metadata: dict[str, str]) -> dict[str, Any]:
    if METADATA_KEY not in metadata:
        raise CrowdshipError(f"{path}: holds weights, but is not a crowdship policy. {REMEDY}")
    header = json.loads(metadata[METADATA_KEY])
    if header["version"] > VERSION:
        raise CrowdshipError(
            f"{path}: policy format {header['version']} is newer than this release reads "
            f"({VERSION}). Upgrade crowdship-jax."
        )
    return header


def _assemble(header: dict[str, Any], tensors: dict[str, np.ndarray]) -> Policy:
    if header.pop("sha256") != _checksum(header, tensors):
        raise ValueError("its checksum does not match")
    network: Any
    if "heads" in header:
        heads, hidden = tuple(map(tuple, header["heads"])), tuple(header["hidden"])
        network = Blueprint(
            hidden, heads=heads, context=header["context"], experts=header["experts"]
        )
    else:
        network = Blueprint(tuple(header["hidden"]), header["actions"], header["dueling"])
    layers = {}
    for layer, shape in network.layer_shapes(header["observation_size"]).items():
        kernel, bias = tensors[f"{layer}.kernel"], tensors[f"{layer}.bias"]
        if kernel.shape != shape or bias.shape != shape[1:]:
            raise ValueError(f"layer {layer} has the wrong shape")
        if not (np.isfinite(kernel).all() and np.isfinite(bias).all()):
            raise ValueError(f"layer {layer} is not finite")
        layers[layer] = {"kernel": kernel, "bias": bias}
    return Policy({"params": layers}, network, header["environment"], header["settings"])


def _checksum(header: dict[str, Any], tensors: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(tensors):
        digest.update(tensors[name].tobytes())
    return digest.hexdigest()
