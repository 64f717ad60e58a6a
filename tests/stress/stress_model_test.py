"""What the stress tool's model allows, and what it reports."""

import unittest
from contextlib import suppress

from gorgeous import Point

from tools.stress.model import Model, Undone
from tools.stress.points import State, payload_of, vectors_of
from tools.stress.violation import Violation

OLD, NEW = State(1, 1), State(2, 2)


class ModelTest(unittest.TestCase):
    def setUp(self):
        self.model = Model("points", "string", 2)
        self.write(lambda *_: OLD)

    def write(self, change, acknowledged=True):
        with suppress(ConnectionError), self.model.writing("a write", [1], change):
            if not acknowledged:
                raise ConnectionError

    def point(self, state, index=1):
        vector = vectors_of([index], [state.vector])[0]
        return Point(self.model.ids[1], vector, payload_of(1, state.payload))

    def observe(self, *points):
        found = self.model.decode(points, "scroll")
        self.model.compare(found, [0, 1], "scroll")
        self.model.resolve(found)

    def assert_reports(self, fault, *points):
        with self.assertRaisesRegex(Violation, fault):
            self.observe(*points)

    def test_an_acknowledged_write_must_show(self):
        self.write(lambda *_: NEW)
        self.assert_reports("1 lost writes")
        self.assert_reports("1 lost writes", self.point(OLD))
        self.assert_reports("1 lost writes", self.point(State(2, 1)))
        self.observe(self.point(NEW))

    def test_a_deleted_point_must_stay_away(self):
        self.write(lambda *_: None)
        self.assert_reports("1 deleted points back", self.point(OLD))

    def test_duplicates_and_garbled_points(self):
        self.assert_reports("duplicate id", self.point(OLD), self.point(OLD))
        self.assert_reports("garbled", self.point(OLD, index=0))

    def test_a_failed_write_has_an_unknown_outcome_until_it_is_seen(self):
        for seen, other in [(OLD, NEW), (NEW, OLD)]:
            self.write(lambda *_: NEW, acknowledged=False)
            self.observe(self.point(seen))
            self.assert_reports("lost writes", self.point(other))

    def test_a_later_write_decides_the_state_of_what_it_covers(self):
        self.write(lambda *_: NEW, acknowledged=False)
        self.write(lambda _, old: State(old.vector, 3))
        self.assertEqual(self.model.possible[1], {State(1, 3), State(2, 3)})
        self.write(lambda *_: State(4, 4))
        self.assertEqual(self.model.possible[1], {State(4, 4)})

    def test_a_write_that_was_rolled_back_must_not_show(self):
        with self.model.writing("an import", [1], lambda *_: NEW):
            raise Undone
        self.assert_reports("lost writes", self.point(NEW))
        self.observe(self.point(OLD))

    def test_a_write_that_was_given_up_may_be_gone_but_only_once(self):
        self.write(lambda *_: NEW)
        self.model.allow(1, {OLD}, "a promotion")
        self.assert_reports("lost writes")
        self.observe(self.point(OLD))
        self.assert_reports("lost writes", self.point(NEW))


if __name__ == "__main__":
    unittest.main()
