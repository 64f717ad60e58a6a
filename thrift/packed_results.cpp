#include "thrift/packed_results.h"

#include <bit>

namespace gorgeous {
namespace {

static_assert(std::endian::native == std::endian::little);

struct PackedHeader {
  std::uint32_t queries;
  std::uint32_t hits;
  std::uint32_t shards;
  std::uint32_t contents;
};
static_assert(sizeof(PackedHeader) == 16);

constexpr std::uint32_t kHasStringIds = 1;
constexpr std::uint32_t kHasPayloads = 2;
constexpr std::uint32_t kQueryIsPartial = 1;
constexpr std::uint32_t kQueryIsEstimated = 2;

Status MalformedResults(std::string_view cause) {
  return Error(Code::kInternal, "the reply's packed results are malformed: {}", cause);
}

}  // namespace

PackedLayout::PackedLayout(const PackedCounts& counts)
    : pages_read(sizeof(PackedHeader)),
      ids(pages_read + counts.queries * sizeof(std::int64_t)),
      distances(ids + (counts.string_ids ? 0 : counts.hits * sizeof(std::int64_t))),
      hit_ends(distances + counts.hits * sizeof(float)),
      shard_ends(hit_ends + counts.queries * sizeof(std::uint32_t)),
      flags(shard_ends + counts.queries * sizeof(std::uint32_t)),
      shards(flags + counts.queries * sizeof(std::uint32_t)),
      id_ends(shards + counts.shards * sizeof(std::uint32_t)),
      payload_ends(id_ends + (counts.string_ids ? counts.hits * sizeof(std::uint32_t) : 0)),
      id_text(payload_ends + (counts.payloads ? counts.hits * sizeof(std::uint32_t) : 0)),
      payload_text(id_text + counts.id_bytes),
      end(payload_text + counts.payload_bytes) {}

PackedResultsWriter::PackedResultsWriter(const PackedCounts& counts)
    : at_(counts), payloads_(counts.payloads), bytes_(at_.end, '\0') {
  Put(0, 0,
      PackedHeader{static_cast<std::uint32_t>(counts.queries),
                   static_cast<std::uint32_t>(counts.hits),
                   static_cast<std::uint32_t>(counts.shards),
                   (counts.string_ids ? kHasStringIds : 0) | (counts.payloads ? kHasPayloads : 0)});
}

void PackedResultsWriter::AddHit(std::int64_t id, float distance, std::string_view payload) {
  Put(at_.ids, added_.hits, id);
  EndHit(distance, payload);
}

void PackedResultsWriter::AddHit(std::string_view id, float distance, std::string_view payload) {
  added_.id_bytes += id.copy(bytes_.data() + at_.id_text + added_.id_bytes, id.size());
  Put(at_.id_ends, added_.hits, static_cast<std::uint32_t>(added_.id_bytes));
  EndHit(distance, payload);
}

void PackedResultsWriter::EndHit(float distance, std::string_view payload) {
  Put(at_.distances, added_.hits, distance);
  if (payloads_) {
    added_.payload_bytes +=
        payload.copy(bytes_.data() + at_.payload_text + added_.payload_bytes, payload.size());
    Put(at_.payload_ends, added_.hits, static_cast<std::uint32_t>(added_.payload_bytes));
  }
  ++added_.hits;
}

void PackedResultsWriter::AddShard(std::uint32_t shard) { Put(at_.shards, added_.shards++, shard); }

void PackedResultsWriter::EndQuery(std::int64_t pages_read, bool is_partial, bool estimated) {
  const std::size_t query = added_.queries++;
  Put(at_.pages_read, query, pages_read);
  Put(at_.hit_ends, query, static_cast<std::uint32_t>(added_.hits));
  Put(at_.shard_ends, query, static_cast<std::uint32_t>(added_.shards));
  Put(at_.flags, query, (is_partial ? kQueryIsPartial : 0) | (estimated ? kQueryIsEstimated : 0));
}

std::string PackResults(std::span<const api::QueryResult> results) {
  PackedCounts counts{.queries = results.size()};
  for (const api::QueryResult& result : results) {
    counts.hits += result.hits.size();
    counts.shards += result.shards_searched.size();
    for (const api::Hit& hit : result.hits) {
      counts.string_ids |= hit.id.__isset.text;
      counts.id_bytes += hit.id.text.size();
      counts.payload_bytes += hit.payload.size();
    }
  }
  counts.payloads = counts.payload_bytes > 0;
  PackedResultsWriter writer(counts);
  for (const api::QueryResult& result : results) {
    for (const api::Hit& hit : result.hits) {
      if (counts.string_ids) {
        writer.AddHit(hit.id.text, static_cast<float>(hit.distance), hit.payload);
      } else {
        writer.AddHit(hit.id.number, static_cast<float>(hit.distance), hit.payload);
      }
    }
    for (const std::int32_t shard : result.shards_searched) writer.AddShard(shard);
    writer.EndQuery(result.pages_read, result.is_partial, result.estimated);
  }
  return std::move(writer).Finish();
}

Result<PackedResults> PackedResults::Of(std::string_view bytes) {
  PackedHeader header{};
  if (bytes.size() < sizeof(header)) return MalformedResults("they have no header");
  std::memcpy(&header, bytes.data(), sizeof(header));
  if ((header.contents & ~(kHasStringIds | kHasPayloads)) != 0)
    return MalformedResults("their contents are of an unknown kind");
  PackedCounts counts{.queries = header.queries,
                      .hits = header.hits,
                      .shards = header.shards,
                      .string_ids = (header.contents & kHasStringIds) != 0,
                      .payloads = (header.contents & kHasPayloads) != 0};
  // Only the columns of ends tell how much text follows them.
  const PackedResults columns(bytes, counts);
  const PackedLayout& at = columns.at_;
  if (bytes.size() < at.id_text) return MalformedResults("they are cut short");
  if (!columns.EndsRise(at.hit_ends, counts.queries) ||
      !columns.EndsRise(at.shard_ends, counts.queries) ||
      !columns.EndsRise(at.id_ends, counts.string_ids ? counts.hits : 0) ||
      !columns.EndsRise(at.payload_ends, counts.payloads ? counts.hits : 0))
    return MalformedResults("a column of ends does not rise");
  if (counts.string_ids) counts.id_bytes = columns.Start(at.id_ends, counts.hits);
  if (counts.payloads) counts.payload_bytes = columns.Start(at.payload_ends, counts.hits);
  const PackedResults whole(bytes, counts);
  if (whole.first_hit(counts.queries) != counts.hits ||
      whole.Start(at.shard_ends, counts.queries) != counts.shards || whole.at_.end != bytes.size())
    return MalformedResults("their counts do not add up");
  return whole;
}

bool PackedResults::EndsRise(std::size_t ends, std::size_t count) const {
  for (std::size_t i = 1; i < count; ++i) {
    if (Get<std::uint32_t>(ends, i) < Get<std::uint32_t>(ends, i - 1)) return false;
  }
  return true;
}

std::int64_t PackedResults::pages_read(std::size_t query) const {
  return Get<std::int64_t>(at_.pages_read, query);
}

bool PackedResults::is_partial(std::size_t query) const {
  return (Get<std::uint32_t>(at_.flags, query) & kQueryIsPartial) != 0;
}

bool PackedResults::estimated(std::size_t query) const {
  return (Get<std::uint32_t>(at_.flags, query) & kQueryIsEstimated) != 0;
}

std::size_t PackedResults::shard_count(std::size_t query) const {
  return Start(at_.shard_ends, query + 1) - Start(at_.shard_ends, query);
}

std::vector<std::int32_t> PackedResults::shards_searched(std::size_t query) const {
  std::vector<std::int32_t> shards(shard_count(query));
  std::size_t next = Start(at_.shard_ends, query);
  for (std::int32_t& shard : shards) shard = Get<std::int32_t>(at_.shards, next++);
  return shards;
}

std::int64_t PackedResults::number_id(std::size_t hit) const {
  return counts_.string_ids ? 0 : Get<std::int64_t>(at_.ids, hit);
}

std::string_view PackedResults::string_id(std::size_t hit) const {
  return counts_.string_ids ? Text(at_.id_ends, at_.id_text, hit) : std::string_view();
}

std::string_view PackedResults::payload(std::size_t hit) const {
  return counts_.payloads ? Text(at_.payload_ends, at_.payload_text, hit) : std::string_view();
}

std::string_view PackedResults::Text(std::size_t ends, std::size_t text, std::size_t hit) const {
  const std::size_t start = Start(ends, hit);
  return bytes_.substr(text + start, Start(ends, hit + 1) - start);
}

std::vector<api::QueryResult> PackedResults::Unpack() const {
  std::vector<api::QueryResult> results(queries());
  for (std::size_t query = 0; query < results.size(); ++query) {
    api::QueryResult& result = results[query];
    std::size_t next = first_hit(query);
    result.hits.resize(first_hit(query + 1) - next);
    for (api::Hit& hit : result.hits) {
      if (has_string_ids()) {
        hit.id.__set_text(std::string(string_id(next)));
      } else {
        hit.id.__set_number(number_id(next));
      }
      hit.distance = distance(next);
      if (!payload(next).empty()) hit.__set_payload(std::string(payload(next)));
      ++next;
    }
    result.pages_read = pages_read(query);
    result.shards_searched = shards_searched(query);
    result.is_partial = is_partial(query);
    result.estimated = estimated(query);
  }
  return results;
}

SearchTotals& SearchTotals::operator+=(const SearchTotals& other) {
  queries += other.queries;
  partial_queries += other.partial_queries;
  pages_read += other.pages_read;
  shards_searched += other.shards_searched;
  return *this;
}

SearchTotals TotalsOf(const api::SearchReply& reply) {
  SearchTotals totals;
  for (const api::QueryResult& result : reply.results) {
    totals += {1, result.is_partial, static_cast<std::uint64_t>(result.pages_read),
               result.shards_searched.size()};
  }
  if (!reply.__isset.packed_results) return totals;
  const Result<PackedResults> packed = PackedResults::Of(reply.packed_results);
  for (std::size_t query = 0; packed.ok() && query < packed->queries(); ++query) {
    totals += {1, packed->is_partial(query), static_cast<std::uint64_t>(packed->pages_read(query)),
               packed->shard_count(query)};
  }
  return totals;
}

}  // namespace gorgeous
