"""Imports from Parquet files."""

import datetime
import unittest

import gorgeous
import pyarrow as pa
import pyarrow.parquet as pq

from tests.thrift.python.cluster_case import ClusterCase, byte_rows


class ParquetTest(ClusterCase):
    def write(self, **columns):
        path = self.space.path / "table.parquet"
        pq.write_table(pa.table(columns), path, row_group_size=3000)
        return path

    def nearest(self, rows):
        return [hits[0] for hits in self.points.search(rows, k=1, exact=True)]

    def test_columns_are_found_and_ids_survive(self):
        rows = byte_rows(5000, 8)
        ids = [2**53 + 1 + 2 * row for row in range(5000)]
        self.points.import_parquet(self.write(text=["a"] * 5000, id=ids, embedding=list(rows)))
        self.assertEqual(self.points.count(), 5000)
        self.assertEqual(self.nearest(rows[::999]), [gorgeous.Hit(id, 0) for id in ids[::999]])

    def test_every_kind_of_list_imports_alike(self):
        rows = byte_rows(10, 4)
        for kind in (pa.list_(pa.float64()), pa.list_(pa.uint8(), 4), pa.large_list(pa.int32())):
            with self.subTest(kind):
                self.points.import_parquet(self.write(v=pa.array(rows.astype(int).tolist(), kind)))
                self.assertEqual(self.nearest(rows), [gorgeous.Hit(i, 0) for i in range(10)])
                self.points.drop()

    def test_columns_can_be_named(self):
        path = self.write(id=["x", "y"], key=[5, 6], a=[[1.0], [2.0]], b=[[3.0], [4.0]])
        self.points.import_parquet(path, vector_column="b", id_column="key")
        self.points.import_parquet(path, vector_column="a", id_column=False)
        self.assertEqual([hit.id for hit in self.nearest([[1], [2], [3], [4]])], [7, 8, 5, 6])

    def test_string_ids_and_payload_columns(self):
        path = self.write(
            id=pa.array(["b", "a"]).dictionary_encode(),
            v=[[1.0], [2.0]],
            day=[datetime.date(2020, 1, 2), None],
            meta=[{"tags": ["x"]}, None],
            score=[0.5, float("nan")],
        )
        whole = {"day": "2020-01-02", "meta": {"tags": ["x"]}, "score": 0.5}
        for columns, payloads in [
            (True, [whole, None]),
            (["id", "score"], [{"id": "b", "score": 0.5}, {"id": "a"}]),
            (False, [None, None]),
        ]:
            self.points.import_parquet(path, payload_columns=columns)
            hits = self.points.search([0])
            self.assertEqual((hits.ids, hits.payloads), (["b", "a"], payloads))

    def test_a_bad_payload_column_leaves_nothing(self):
        path = self.write(
            v=[[1.0]] * 5000, raw=[None] * 4999 + [b"x"], text=["x" * 70_000] + [""] * 4999
        )
        for column, cause in [("absent", "no column"), ("raw", "4999.*bytes"), ("text", "65,536")]:
            with self.subTest(column), self.assertRaisesRegex(ValueError, f"parquet: .*{cause}"):
                self.points.import_parquet(path, payload_columns=[column])
            self.assert_nothing_was_made()

    def test_a_bad_table_names_its_cause_and_leaves_nothing(self):
        good = [[1.0, 2.0]] * 4500
        for columns, cause in [
            ({"text": ["a"]}, "no column holds lists of numbers"),
            ({"a": good, "b": good}, r"vector_column to one of \['a', 'b'\]"),
            ({"id": [0.5], "v": good[:1]}, "'id' is not a column of integers or strings"),
            ({"id": [1, None], "v": good[:2]}, "row 1 has a null in the column 'id'"),
            ({"id": pa.array([2**63], pa.uint64()), "v": good[:1]}, "signed 64-bit"),
            ({"v": pa.array([], pa.list_(pa.float32()))}, "no rows"),
            ({"v": [*good, None]}, "row 4500 has a null"),
            ({"v": [*good, [1.0, None]]}, "row 4500 has a null"),
            ({"v": [*good, [1.0], [1.0, 2.0, 3.0]]}, "row 4500 has 1 values, but row 0 has 2"),
            ({"v": [*good, [1.0, float("nan")]]}, "row 4500"),
        ]:
            with self.subTest(cause):
                with self.assertRaisesRegex(
                    gorgeous.InvalidArgumentError, f"table.parquet: .*{cause}"
                ):
                    self.points.import_parquet(self.write(**columns))
                self.assert_nothing_was_made()

    def test_a_cut_or_missing_file_is_refused(self):
        path = self.write(v=[[1.0]])
        path.write_bytes(path.read_bytes()[:-10])
        with self.assertRaisesRegex(gorgeous.InvalidArgumentError, r"table\.parquet"):
            self.points.import_parquet(path)
        with self.assertRaises(FileNotFoundError):
            self.points.import_parquet(self.space.path / "absent.parquet")


if __name__ == "__main__":
    unittest.main()
