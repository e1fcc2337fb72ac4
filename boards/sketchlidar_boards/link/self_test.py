"""Whether a device computes what the golden model does, before and during a capture."""

from sketchlidar.device.commands import Source
from sketchlidar.device.pattern import Pattern
from sketchlidar.errors import CheckError
from sketchlidar.golden.stimulus import Stimulus, option_frames, phase_frames
from sketchlidar.io.packet_stream import Received
from sketchlidar.progress import log
from sketchlidar_boards.link.checking import disagreement, rebuild_advice
from sketchlidar_boards.link.connection import Connection
from sketchlidar_boards.link.plan import Plan
from sketchlidar_boards.link.replay import Player
from sketchlidar_boards.link.transport import DamageError


class SelfTest:
    """Replays test frames as it is made, and then checks each frame of the scene.

    The scene alone would not do: its period is a power of two, which hides most of a multiplier.
    Ethernet can bring frames faster than the model makes them, so there it passes over those that
    come while the host is behind.
    """

    def __init__(self, connection: Connection, plan: Plan) -> None:
        self._plan, self._advice = plan, rebuild_advice(connection.identity)
        self._scene = plan.run.source is Source.SCENE
        self._connection, self._played = connection, 0
        self.checked = 0
        """How many frames of the scene have been held against the model."""
        self._untested = {"replay", "scene"} if self._scene else {"replay"}
        self._replay_fault = self._first_fault = self._replay(connection)
        if self._replay_fault:
            log.warning("the board failed its self-test, so the frames that follow may be wrong")

    @property
    def verdict(self) -> dict[str, str]:
        """As entries for a sketch's settings. It is "passed" only once both parts have run."""
        if self._first_fault:
            return {
                "self_test": "failed",
                "self_test_fault": f"{self._first_fault}; {self._advice}",
            }
        return {"self_test": "inconclusive" if self._untested else "passed"}

    def check(self, received: Received) -> str | None:
        """What is wrong with the next frame, or else with the device that made it."""
        frame, fault = received.frame, None
        length = self._plan.length_of(received.exposure.share if received.exposure else 1)
        first, self._played = self._played, self._played + length
        behind = self.checked and self._connection.identity.on_ethernet and self._connection.backlog
        if self._scene and not frame.missing.all() and not behind:
            self._untested.discard("scene")
            self.checked += 1
            if any(received.dropped.values()):
                fault = f"photons did not reach the core: {received.dropped}"
            elif frame.registers.array:
                fault = disagreement(frame, exposures=Pattern(frame.core).exposures(first, length))
            else:
                fault = disagreement(frame, Pattern(frame.core).photons(first, length))
        if fault and not self._first_fault:
            self._first_fault = f"in frame {received.number}, {fault}"
        return fault or self._replay_fault

    def _replay(self, connection: Connection) -> str | None:
        tap, connection.tap = connection.tap, None  # These frames are no part of the capture.
        try:
            connection.reset()
            frames = phase_frames(connection.core) + option_frames(connection.core)
            for number, stimulus in enumerate(frames):
                if fault := _replay_fault(connection, stimulus):
                    return f"in test frame {number}, {fault}"
            self._untested.discard("replay")
        except DamageError as error:
            log.warning(f"the self-test could not be finished: {error}")
        finally:
            connection.tap = tap
        return None


def _replay_fault(connection: Connection, stimulus: Stimulus) -> str | None:
    photons = [(stimulus.pixel, stimulus.stamp)]
    try:
        frame = Player(connection).whole_frame(stimulus.registers, lambda: photons, stimulus.starts)
        frame.check_starts(stimulus.starts)
    except CheckError as error:
        return str(error)
    return disagreement(frame, photons)
