#include "common/points/payload_columns.h"

#include <algorithm>
#include <chrono>
#include <future>
#include <map>

#include "common/base/mutex.h"
#include "common/points/column.h"
#include "common/points/column_cache.h"
#include "common/points/filter_expression.h"
#include "common/points/paused_scans.h"

namespace gorgeous {
namespace {

using points::Column;
using points::ColumnCache;
using points::RowWords;
using ColumnPtr = std::shared_ptr<const Column>;
using RowWordsPtr = std::shared_ptr<const RowWords>;

// How often a caller that waits for another's scan looks at its own deadline.
constexpr std::chrono::milliseconds kWaitInterval{10};

// The memory that one scan may use to build columns. A field that needs more, such as long text
// that differs in every row, gets no column, and each new filter on it tests the payloads
// themselves.
std::uint64_t BuildLimitBytes(std::uint64_t limit_bytes) {
  constexpr std::uint64_t kMiB = 1 << 20;
  return 4 * std::clamp(limit_bytes, 16 * kMiB, 512 * kMiB);
}

// Makes a cache key. Each part follows its length, so different parts give different keys.
std::string JoinName(std::string name, const std::vector<std::string>& parts) {
  for (const std::string& part : parts) {
    name.append(std::to_string(part.size())).append(":").append(part);
  }
  return name;
}

// Evaluates a clause from the rows that pass each test. Bits past the last row may be set.
RowWords Combine(const Filter::Expression::Clause& clause, const std::vector<RowWordsPtr>& tests) {
  using Kind = Filter::Expression::Clause::Kind;
  RowWords words =
      clause.kind == Kind::kTest ? *tests[clause.test] : Combine(clause.operands[0], tests);
  for (std::size_t i = 1; i < clause.operands.size(); ++i) {
    const RowWords other = Combine(clause.operands[i], tests);
    if (clause.kind == Kind::kAnd) {
      std::ranges::transform(words, other, words.begin(), std::bit_and());
    } else {
      std::ranges::transform(words, other, words.begin(), std::bit_or());
    }
  }
  if (clause.negated) std::ranges::transform(words, words.begin(), std::bit_not());
  return words;
}

}  // namespace

class PayloadColumns::Impl {
 public:
  Impl(std::uint32_t rows, std::uint64_t limit_bytes, Scan scan)
      : rows_(rows),
        build_limit_bytes_(BuildLimitBytes(limit_bytes)),
        scan_(std::move(scan)),
        paused_(build_limit_bytes_),
        cache_(limit_bytes) {}

  Result<RowSet> Match(const Filter& filter, const Deadline& deadline) {
    const Filter::Expression& expression = filter.expression();
    const std::string name = "filter " + expression.identity;
    if (const auto known = Find<RowSet>(name)) return *known;

    std::vector<TestState> tests;
    Fields fields;
    for (const auto& [field, bounds] : expression.tests) {
      const points::FieldPath& path = expression.fields[field];
      const std::string column_name = JoinName("column ", path);
      TestState& test = tests.emplace_back(TestState{JoinName(column_name + " test ", bounds)});
      test.rows = Find<RowWords>(test.name);
      if (!test.rows) fields.try_emplace(field, FieldState{&path, column_name});
    }
    const Result<RowWords> words = Evaluate(filter, name, fields, tests, deadline);
    if (!words.ok()) {
      KeepUncachedColumns(fields);
      return words.status();
    }
    const auto result = std::make_shared<const RowSet>(RowSet::FromWords(rows_, *words));
    Remember(name, result, fields, tests);
    return *result;
  }

  void ExpirePausedScans(Clock::time_point now) { paused_.Expire(now); }

  std::uint64_t used_bytes() const { return cache_.used_bytes(); }

 private:
  // A null column is one that was too large to build.
  using FutureColumn = std::shared_future<Result<ColumnPtr>>;

  struct FieldState {
    const points::FieldPath* path;
    std::string name;
    bool fetched = false;
    ColumnPtr column;
    FutureColumn awaited;
  };
  using Fields = std::map<std::size_t, FieldState>;  // By their numbers in the filter.

  // A scan that builds columns, in a state from which another caller can resume it.
  struct Build {
    std::vector<Column::Builder> builders;
    std::uint64_t held_bytes = 0;
    std::string cursor;
  };

  // Likewise, a scan that tests the payloads themselves.
  struct PayloadTest {
    RowWords differing;  // The rows whose outcome is not that of a row without a payload.
    std::string cursor;
  };

  struct TestState {
    std::string name;
    RowWordsPtr rows;
  };

  template <typename T>
  std::shared_ptr<const T> Find(std::string_view name) {
    const MutexLock lock(mutex_);
    return cache_.Find<T>(name);
  }

  // Tests the columns if all can be built, and otherwise the payloads.
  Result<RowWords> Evaluate(const Filter& filter, const std::string& name, Fields& fields,
                            std::vector<TestState>& tests, const Deadline& deadline) {
    if (const auto paused = paused_.Take<PayloadTest>(name)) {
      return TestPayloads(filter, name, paused, deadline);
    }
    while (!std::ranges::all_of(fields, [](const auto& f) { return f.second.fetched; })) {
      RETURN_IF_ERROR(FetchColumns(fields, deadline));
    }
    if (std::ranges::all_of(fields, [](const auto& f) { return !!f.second.column; })) {
      return TestColumns(filter.expression(), fields, tests, deadline);
    }
    const auto test =
        std::make_shared<PayloadTest>(PayloadTest{RowWords(points::WordsForRows(rows_))});
    return TestPayloads(filter, name, test, deadline);
  }

  // Saves a retry from building again the columns for which the cache has no room.
  void KeepUncachedColumns(const Fields& fields) {
    for (const auto& [number, field] : fields) {
      if (!field.column || Find<Column>(field.name)) continue;
      paused_.Put(field.name, field.column, field.column->bytes());
    }
  }

  // Gives each field its column, from the cache, by building it, or by waiting for another caller
  // that is building it. A caller builds before it waits, so two callers never wait for each other.
  // A field stays unfetched if its builder has stopped at a deadline of its own.
  Status FetchColumns(Fields& fields, const Deadline& deadline) {
    RETURN_IF_ERROR(deadline.Check());
    std::vector<const FieldState*> claimed;
    std::vector<std::promise<Result<ColumnPtr>>> promises;
    {
      const MutexLock lock(mutex_);
      for (auto& [number, field] : fields) {
        if (field.fetched) continue;
        field.column = cache_.Find<Column>(field.name);
        if (!field.column) field.column = paused_.Take<const Column>(field.name);
        field.fetched = field.column != nullptr;
        if (field.fetched) continue;
        const auto [entry, is_new] = building_.try_emplace(field.name);
        if (is_new) {
          entry->second = promises.emplace_back().get_future();
          claimed.push_back(&field);
        }
        field.awaited = entry->second;
      }
    }
    if (!claimed.empty()) {
      const Result<std::vector<ColumnPtr>> built = BuildColumns(claimed, deadline);
      const MutexLock lock(mutex_);
      for (std::size_t i = 0; i < claimed.size(); ++i) {
        const ColumnPtr column = built.ok() ? (*built)[i] : nullptr;
        if (column) {
          cache_.Insert(claimed[i]->name, column, column->bytes(), ColumnCache::Cost::kScan);
        }
        building_.erase(claimed[i]->name);
        promises[i].set_value(built.ok() ? Result<ColumnPtr>(column) : built.status());
      }
    }
    for (auto& [number, field] : fields) {
      if (field.fetched) continue;
      while (field.awaited.wait_for(kWaitInterval) != std::future_status::ready) {
        RETURN_IF_ERROR(deadline.Check());
      }
      if (field.awaited.get().status().code() == Code::kDeadlineExceeded) continue;
      ASSIGN_OR_RETURN(field.column, field.awaited.get());
      field.fetched = true;
    }
    return {};
  }

  // Must not throw, since other callers wait for its outcome.
  Result<std::vector<ColumnPtr>> BuildColumns(const std::vector<const FieldState*>& fields,
                                              const Deadline& deadline) try {
    points::FieldReader reader;
    std::string name = "unfinished ";
    for (const FieldState* field : fields) {
      reader.Add(*field->path);
      name = JoinName(std::move(name), {field->name});
    }
    std::shared_ptr<Build> build = paused_.Take<Build>(name);
    if (!build) build = std::make_shared<Build>(Build{std::vector<Column::Builder>(fields.size())});
    WorkSlicer slicer(deadline);
    bool stopped = false;
    std::uint32_t current_row = 0;
    const points::FieldReader::Visitor add = [&](std::size_t field, const std::string& key) {
      build->held_bytes += build->builders[field].Add(current_row, key);
      // A row is added whole, so this only lets the thread offer its core.
      slicer.Continue(WorkSlicer::kStepsPerRow / 4);
    };
    RETURN_IF_ERROR(ScanRows(build->cursor, [&](std::uint32_t row, std::string_view payload) {
      stopped = !slicer.Continue(WorkSlicer::kStepsPerRow + payload.size());
      if (stopped) return false;
      current_row = row;
      if (!payload.empty()) reader.Read(payload, add);
      return build->held_bytes <= build_limit_bytes_;
    }));

    std::vector<ColumnPtr> columns(fields.size());
    if (build->held_bytes > build_limit_bytes_) return columns;
    if (stopped) {
      paused_.Put(name, build, build->held_bytes);
      return slicer.status();
    }
    for (std::size_t i = 0; i < columns.size(); ++i) {
      columns[i] = std::make_shared<const Column>(std::move(build->builders[i]).Finish(rows_));
    }
    return columns;
  } catch (const std::exception& error) {
    return Error(Code::kInternal, "reading payloads for a filter: {}", error.what());
  }

  // Evaluates the filter on the columns, and fills in the rows of each test that was not cached.
  Result<RowWords> TestColumns(const Filter::Expression& expression, const Fields& fields,
                               std::vector<TestState>& tests, const Deadline& deadline) const {
    WorkSlicer slicer(deadline);
    std::vector<RowWordsPtr> rows;
    rows.reserve(tests.size());
    for (std::size_t i = 0; i < tests.size(); ++i) {
      const auto& [field, bounds] = expression.tests[i];
      if (!tests[i].rows) {
        tests[i].rows =
            std::make_shared<const RowWords>(fields.at(field).column->Select(bounds, slicer));
        if (!slicer.Continue(bounds.size() * WorkSlicer::kStepsPerRow)) return slicer.status();
      }
      rows.push_back(tests[i].rows);
    }
    return Combine(expression.root, rows);
  }

  Result<RowWords> TestPayloads(const Filter& filter, const std::string& name,
                                const std::shared_ptr<PayloadTest>& test,
                                const Deadline& deadline) {
    const bool without_payload = filter.Matches("");
    WorkSlicer slicer(deadline);
    RETURN_IF_ERROR(ScanRows(test->cursor, [&](std::uint32_t row, std::string_view payload) {
      const bool passes = filter.Matches(payload, slicer);
      if (!slicer.Continue(WorkSlicer::kStepsPerRow)) return false;
      if (passes != without_payload) points::SetRow(test->differing, row);
      return true;
    }));
    if (!slicer.status().ok()) {
      paused_.Put(name, test, test->differing.size() * sizeof(std::uint64_t));
      return slicer.status();
    }
    RowWords differing = std::move(test->differing);
    if (without_payload) std::ranges::transform(differing, differing.begin(), std::bit_not());
    return differing;
  }

  template <typename Visit>
  Status ScanRows(std::string& cursor, Visit visit) const {
    Status out_of_range;
    RETURN_IF_ERROR(scan_(cursor, [&](std::uint32_t row, std::string_view payload) -> bool {
      if (row < rows_) return visit(row, payload);
      out_of_range =
          Error(Code::kCorruption, "a payload belongs to row {}, of {} rows", row, rows_);
      return false;
    }));
    return out_of_range;
  }

  // Caches the results of the tests and then that of the filter, so that the first cannot evict the
  // second.
  void Remember(std::string_view name, const std::shared_ptr<const RowSet>& result,
                const Fields& fields, const std::vector<TestState>& tests) {
    const MutexLock lock(mutex_);
    const bool columns_kept = std::ranges::all_of(
        fields, [&](const auto& field) { return cache_.Contains(field.second.name); });
    const auto cost = columns_kept ? ColumnCache::Cost::kCheap : ColumnCache::Cost::kScan;
    for (const auto& [test_name, rows] : tests) {
      if (rows) cache_.Insert(test_name, rows, rows->size() * sizeof(std::uint64_t), cost);
    }
    cache_.Insert(name, result, result->chunks().size() * sizeof(RowSet::Chunk), cost);
  }

  const std::uint32_t rows_;
  const std::uint64_t build_limit_bytes_;
  const Scan scan_;
  points::PausedScans paused_;

  Mutex mutex_;        // Never held during a scan, or while rows are tested.
  ColumnCache cache_;  // Needs `mutex_`, except for used_bytes, so it is not annotated.
  std::map<std::string, FutureColumn> building_ GUARDED_BY(mutex_);
};

PayloadColumns::PayloadColumns(std::uint32_t rows, std::uint64_t limit_bytes, Scan scan)
    : impl_(std::make_unique<Impl>(rows, limit_bytes, std::move(scan))) {}

PayloadColumns::~PayloadColumns() = default;

Result<RowSet> PayloadColumns::Match(const Filter& filter, const Deadline& deadline) {
  return impl_->Match(filter, deadline);
}

void PayloadColumns::ExpirePausedScans(Clock::time_point now) { impl_->ExpirePausedScans(now); }

std::uint64_t PayloadColumns::used_bytes() const { return impl_->used_bytes(); }

}  // namespace gorgeous
