"""How a run's manifest may differ from the one in its folder, and which releases ran the folder's episodes."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from cmp_gym._saving import first_difference

Manifest = Mapping[str, Any]
Releases = dict[str, set[str]]  # the agents that have episodes of each release

# They follow from the input, by rules that a release may correct.
_DERIVED = ("signals", "horizon_s", "decision_interval_s", "demand_veh_h")


def release_of(manifest: Manifest) -> str:
    return str(manifest["versions"]["cmp-gym"])


def agents_of(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """With those of the tuning grid."""
    return {**manifest.get("grid", {}), **manifest["agents"]}


def differences(old: Manifest, new: Manifest, ran: Collection[str]) -> Iterator[str]:
    """A run may add agents and seeds, and change no setting. ``ran`` are the agents that have episodes."""
    if list(old["cases"]) != list(new["cases"]):
        yield f"it ran {', '.join(old['cases'])}"
        return
    # A stored plan may repeat the number of seeds, which is checked below.
    if found := first_difference({key: value for key, value in old["plan"].items() if key != "seeds"}, new["plan"]):
        yield found
    derived = _DERIVED if release_of(old) == release_of(new) else ()
    for name, before in old["cases"].items():
        now = new["cases"][name]
        yield from _changes(before["settings"], now["settings"], before["settings"])
        for key in new["not_default"][name]:
            if key not in before["settings"]:  # a later release's setting
                yield f"it ran without the setting {key}"
        if before["files_digest"] != now["files_digest"]:
            yield "a file that the scenario reads has changed"
        yield from _changes(before, now, derived)
    yield from (f"it also has the agent {a}" for a in old["agents"] if a in ran and a not in new["agents"])
    if not set(old["seeds"]) <= set(new["seeds"]):
        yield f"it has seeds {old['seeds'][0]} to {old['seeds'][-1]}"
    if old["versions"]["eclipse-sumo"] != new["versions"]["eclipse-sumo"]:
        yield f"it used SUMO {old['versions']['eclipse-sumo']}"


def _changes(old: Manifest, new: Manifest, keys: Collection[str]) -> Iterator[str]:
    for key in keys:
        if old[key] != new.get(key):
            yield f"{key} was {old[key]!r:.60} and is now {new.get(key)!r:.60}"


def changed_agents(old: Manifest, new: Manifest) -> dict[str, str]:
    """What has changed in each."""
    now = agents_of(new)
    found = {label: _agent_change(before, now[label]) for label, before in agents_of(old).items() if label in now}
    return {label: change for label, change in found.items() if change}


def _agent_change(old: Manifest, new: Manifest) -> str:
    old = {**new, **old}  # what an earlier release did not record cannot have changed
    if any(old[key] != new[key] for key in ("parameters", "nested_parameters", "every_second")):
        return "its parameters"
    if old["digest"] != new["digest"]:
        return "its code or weights"
    if names := _differing(old["modules"], new["modules"]):
        return f"the module {names}"
    outputs = old.get("outputs", ())
    before, now = ({k: v for k, v in record["files"].items() if k not in outputs} for record in (old, new))
    # By content alone, since an absolute path changes when a project moves.
    return _differing(before, now) if list(before.values()) != list(now.values()) else ""


def _differing(old: Manifest, new: Manifest) -> str:
    return ", ".join(name for name in {**old, **new} if old.get(name) != new.get(name))


def releases_of(manifest: Manifest, ran: Collection[str]) -> Releases:
    """Where a manifest does not say which agents a release ran, it may have run any."""
    known = manifest.get("releases") or dict.fromkeys(
        [*manifest.get("earlier_releases", ()), release_of(manifest)], ran
    )
    return {release: kept for release, labels in known.items() if (kept := set(labels) & set(ran))}


def with_releases(old: Manifest, new: Manifest, releases: Releases) -> dict[str, Any]:
    """Until this release has run an episode, the folder goes on describing those that it holds."""
    manifest = dict(new)
    if releases and release_of(new) not in releases:
        last = release_of(old) if release_of(old) in releases else max(releases)
        manifest |= {"versions": old["versions"] | {"cmp-gym": last}, "cases": old["cases"], "notes": old["notes"]}
    return manifest | {
        "releases": {release: sorted(labels) for release, labels in sorted(releases.items())},
        "earlier_releases": sorted(releases.keys() - {release_of(manifest)}),
    }
