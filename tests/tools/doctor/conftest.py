from tests.system.conftest import rig

__all__ = ["rig"]
