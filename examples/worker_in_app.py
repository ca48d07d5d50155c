"""A worker inside an app's own event loop, fed from the app's own location history.

`Phone` is the part to copy. `main` stands in for a deployment: a real app would load its
identity with `hushpath.load_identity` and dial a fog node that someone else runs.
"""

import asyncio
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

import hushpath


class Phone:
    def __init__(
        self,
        identity: hushpath.Identity,
        fog: str,
        fog_certificate: hushpath.Certificate,
        state: Path,
    ) -> None:
        self.history: list[hushpath.Point] = []
        self.worker = hushpath.Worker(
            identity,
            fog=fog,
            fog_certificate=fog_certificate,
            source=self.points_so_far,
            # The spent budget is kept here, so that it outlives the app.
            state=state,
            policy=hushpath.Policy(require_noise=True, max_epsilon=4, total_epsilon=20),
        )

    def on_location(self, when: float, latitude: float, longitude: float) -> None:
        self.history.append(hushpath.Point(when, latitude, longitude))

    async def points_so_far(self) -> list[hushpath.Point]:
        """Called when a step's window has closed. The points never leave the phone."""
        return list(self.history)


async def main(folder: Path) -> None:
    names = [f"phone-{number}" for number in range(40)]
    roles = {"cloud": "cloud", "fog": "fog", "city": "requester"} | dict.fromkeys(names, "worker")
    who = hushpath.throwaway_identities(roles)
    async with AsyncExitStack() as running:
        start, any_port = running.enter_async_context, "tcp://127.0.0.1:0"
        cloud = await start(hushpath.Cloud(who["cloud"], listen=any_port, state=None))
        to_cloud = {"cloud": cloud.address, "cloud_certificate": who["cloud"].certificate}
        fog = await start(hushpath.FogNode(who["fog"], listen=any_port, state=None, **to_cloud))
        requester = await start(hushpath.Requester(who["city"], **to_cloud))
        phones = [Phone(who[n], fog.address, who["fog"].certificate, folder / n) for n in names]
        for phone in phones:
            await start(phone.worker)
            await phone.worker.enrolled()
        await fog.enrolled()

        now = time.time()
        for number, phone in enumerate(phones):
            phone.on_location(now + 0.1, 48.84, 2.30)
            phone.on_location(now + 0.6, 48.88, 2.38 if number < 28 else 2.30)
        task = hushpath.Task(
            places=hushpath.grid_over((2.26, 48.82, 2.42, 48.90), rows=2, columns=2),
            length=2,
            method="full",
            noise_epsilon=4,
            min_workers=len(phones),
            steps=hushpath.Steps(windows=(now, now + 0.5, now + 1)),
            timing=hushpath.Timing(settle=0),
        )
        submitted = await requester.submit(task)
        for hot in (await requester.wait(submitted.id)).paths:
            print(f"{' > '.join(hot.path)}: about {hot.count:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
