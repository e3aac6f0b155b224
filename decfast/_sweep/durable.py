"""A folder for Zarr in which a write has either reached the disk or failed by the time that its call ends."""

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from decfast._base.atomic import write_atomically


class DurableStore(LocalStore):
    """Zarr's own writes go on in other threads after one of them fails, and would race with a second attempt."""

    def set_sync(self, key: str, value: Buffer) -> None:
        """Zarr's fused pipeline writes chunks through this, and not through `set`."""
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, value.to_bytes())

    async def set(self, key: str, value: Buffer) -> None:
        self.set_sync(key, value)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not (self.root / key).exists():
            self.set_sync(key, value)
