"""docs/limits.md says what the code does."""

import re
import unittest

from tests.limits.table import FIGURES, PAGE, limit


def definition(constant, source):
    return re.search(rf"(minutes )?\b{constant}(?: =\s+([^;]+)|{{([^;]+)}});", source)


def evaluate(constant, source):
    """For constants that are whole numbers, times, or arithmetic on others, even of other files."""
    found = definition(constant, source)
    if not found:
        return limit(constant)
    text = re.sub(r"std::\w+{(\w+)}", r"\1", found[2] or found[3]).replace("'", "")
    text = re.sub(r"(?<=\d)[Fs]\b", "", text).replace("min", " * 60")
    text = re.sub(r"\bk[A-Z]\w+", lambda name: str(evaluate(name[0], source)), text)
    return eval(text, {"__builtins__": {}}) * (60 if found[1] else 1)


class TableTest(unittest.TestCase):
    def test_each_figure_is_that_of_its_constant(self):
        self.assertEqual(len(FIGURES), PAGE.read_text().count("](../"))
        for figure in FIGURES:
            with self.subTest(figure.constant):
                source = figure.source.read_text()
                self.assertTrue(definition(figure.constant, source), figure.source)
                self.assertEqual(evaluate(figure.constant, source), figure.value)

    def test_every_limit_of_the_api_has_a_figure(self):
        top = PAGE.parents[1]
        headers = [
            "thrift/[ab]*_limits.h",
            "common/points/*.h",
            "common/http/*.h",
            "common/vector/*.h",
        ]
        text = "".join(file.read_text() for pattern in headers for file in top.glob(pattern))
        constants = set(re.findall(r"^inline constexpr \S+ (kMax\w+)", text, re.MULTILINE))
        self.assertIn("kMaxK", constants)
        self.assertEqual(constants - {figure.constant for figure in FIGURES}, set())


if __name__ == "__main__":
    unittest.main()
