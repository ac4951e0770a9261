"""How the members of an ensemble meet at their launches."""

from gpugeo.device.lockstep import Lockstep


def test_members_come_back_together_after_loops_of_different_lengths():
    launched = []
    lockstep = Lockstep(lambda requests: launched.append("".join(requests)))

    def job(rounds):
        for _ in range(rounds):
            lockstep.meet("a")
        if rounds == 2:
            lockstep.meet("b")
        lockstep.meet("c")

    lockstep.run([lambda n=n: job(n) for n in (1, 3, 2)])
    assert launched == ["aaa", "aa", "a", "b", "ccc"]


def test_a_failed_launch_is_raised_in_those_who_asked_for_it():
    lockstep, caught = Lockstep(lambda requests: 1 / requests[0]), []

    def job(first):
        try:
            if first:
                lockstep.meet(0)
            lockstep.meet(1)
        except ZeroDivisionError:
            caught.append(first)

    lockstep.run([lambda n=n: job(n) for n in (0, 1, 2)])
    assert caught == [1, 2]
