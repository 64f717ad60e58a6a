#pragma once

#include <string>

#include "common/db/database.h"
#include "common/db/record.h"

namespace gorgeous::test {

// A small catalog with one record of each kind but a router, byte for byte as release 0.1.0 wrote
// them. No two fields of a record have the same value, so a reader that swaps two is caught.
inline db::Changes FirstReleaseCatalog() {
  const auto key = [](char kind, std::int64_t id) {
    return db::RecordWriter().U8(kind).I64(id).Take();
  };
  const auto value = [] { return db::RecordWriter().U8(1); };
  db::RecordWriter collection = value().Text("books").I64(77).U32(8).U8(4).U8(3).U8(2);
  collection.F64(0).U64(4096).U8(0).U8(1).U32(2).I64(0);
  collection.U32(1).I64(9).U64(10).U64(99).U8(0);
  collection.U32(2).I64(11).U8(1).I64(0).I64(12).U8(0).I64(11);
  db::RecordWriter job = value().I64(7).U8(6).U8(3).Text("books").U64(50).I64(100).I64(200);
  job.U8(12).Text("full").U32(1).I64(11).I64(12).U32(4).U32(5).U8(1).I64(13);
  db::RecordWriter deletions = value().U32(1).I64(11).U32(2);
  deletions.I64(70).U8(0).I64(0).U8(0).U32(0).I64(77).U8(1).I64(8).U8(1).U32(3);
  return {db::Change::Put("!", value().I64(5).I64(6).I64(7).Take()),
          db::Change::Put("alive", value().Text("books").Take()),
          db::Change::Put("cbooks", collection.Take()),
          db::Change::Put(key('d', 4), deletions.Take()),
          db::Change::Put(key('j', 7), job.Take()),
          db::Change::Put(key('n', 11), value().Text("a:1").U8(1).Take())};
}

}  // namespace gorgeous::test
