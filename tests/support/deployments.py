"""A small deployment's files, made with the real commands."""

from hushpath.cli.app import run

ROLES = {"cloud": "cloud", "north": "fog", "planner": "requester"}


def command(*words):
    assert run(list(map(str, words))) == 0


def enrol(folder, workers):
    """Keys and certificates in `folder`, and the workers' in `folder`/keys."""
    authority = ("--dir", folder / "authority")
    command("authority", "init", *authority)
    command("keygen", "--dir", folder, *ROLES)
    for name, role in ROLES.items():
        command("authority", "issue", *authority, "--role", role, folder / f"{name}.pub")
    command("keygen", "--dir", folder / "keys", *(f"w{number}" for number in range(workers)))
    command("authority", "issue", *authority, "--role", "worker", folder / "keys")


def role_commands(folder, cloud_port, fog_port):
    cloud, fog = f"tcp://127.0.0.1:{cloud_port}", f"tcp://127.0.0.1:{fog_port}"
    to_cloud = ["--cloud", cloud, "--cloud-certificate", folder / "cloud.cert"]
    to_fog = ["--fog", fog, "--fog-certificate", folder / "north.cert"]
    return {
        "cloud": ["cloud", "--key", folder / "cloud.key", "--listen", cloud],
        "fog": ["fog", "--key", folder / "north.key", "--listen", fog, *to_cloud],
        "worker": ["worker", "--key", folder / "keys", "--trace", folder / "{name}.csv", *to_fog],
        "requester": ["--key", folder / "planner.key", *to_cloud],
    }


def write_traces(folder, paths):
    for number, path in enumerate(paths):
        rows = (f"2024-01-{day:02}T12:00:00Z,{place}\n" for day, place in enumerate(path, 1))
        (folder / f"w{number}.csv").write_text("time,place\n" + "".join(rows))
