#include "shard/index/builder/linked_rows.h"

#include <malloc.h>

#include <cmath>
#include <numeric>

#include "shard/index/builder/clustering.h"
#include "shard/index/builder/kept_graph.h"
#include "shard/index/builder/locality.h"
#include "shard/index/builder/partition.h"
#include "shard/index/builder/probes.h"

namespace gorgeous {
namespace {

// The first kNearLinks edges of a list count kNearLinkWeight times towards an in-degree, since a
// vertex that is among the nearest of many others is also a hit of many queries.
constexpr std::size_t kNearLinks = 8;
constexpr unsigned kNearLinkWeight = 6;

// Lists go to and from their file this many at a time.
constexpr std::uint32_t kListsPerBatch = 512;

class RowLinker {
 public:
  // `secondary_lists` has a bucket for each part, and records of SecondaryWords.
  RowLinker(const LinkRequest& request, const Partition& partition, LinkedRows& linked,
            BucketFile& secondary_lists)
      : request_(request),
        context_(request.context),
        partition_(partition),
        linked_(linked),
        secondary_lists_(secondary_lists),
        kept_(KeptGraph::Choose(context_, request.held_out, request.degree)),
        batch_(kListsPerBatch, request.degree + kSpareLinks) {}

  // A row's list in its secondary part is stored as the row and then its neighbours, with kNoRow
  // for each that does not count.
  static std::size_t SecondaryWords(std::uint32_t degree) { return 1 + degree + kSpareLinks; }

  // Builds one part's graph, gives vertex numbers to its primary rows, and stores every member's
  // list. The lists still hold row numbers.
  Status LinkPart(std::uint32_t part, const BuildStep& step) {
    const Partition::Members members = partition_.MembersOf(part);
    const std::uint32_t primaries = members.primaries;
    if (members.rows.empty()) return {};
    std::vector<std::uint32_t> held_out;
    for (std::uint32_t point = 0; point < members.rows.size(); ++point) {
      if (request_.held_out[members.rows[point]]) held_out.push_back(point);
    }

    ASSIGN_OR_RETURN(const PointSet points, partition_.TakePoints(part, members));
    ASSIGN_OR_RETURN(const PointOrder order, OrderByLocality(points, context_.threads()));
    malloc_trim(0);
    const auto report = [&](double done) {
      return context_.Report(step, std::llround(done * points.size()), points.size());
    };
    GraphRequest request{points, order, held_out, request_.degree, context_.threads(), report};
    request.inserts_all = request_.inserts_all;
    if (kept_) request.kept_links = KeptLinksAmong(*kept_, members.rows);
    ASSIGN_OR_RETURN(const Graph graph, request_.builder.Build(request));
    malloc_trim(0);

    if (primaries > 0) {
      ASSIGN_OR_RETURN(const PointOrder grouped, Group(points, graph, order, primaries, held_out));
      RETURN_IF_ERROR(StorePrimaryLists(graph, members.rows, grouped));
    }
    return StoreSecondaryLists(graph, members);
  }

  // Merges each vertex's lists from its two parts, and translates them from rows to vertices.
  Status Finish(const BuildStep& step) {
    const ListCodec codec(context_.rows());
    linked_.packed_bytes.resize(context_.rows());
    linked_.weighted_in_degree.resize(context_.rows());
    for (std::uint32_t vertex = 0; vertex < context_.rows();) {
      const std::uint32_t part = partition_[linked_.row_of_vertex[vertex]].primary;
      std::uint32_t end = vertex;
      while (end < context_.rows() && partition_[linked_.row_of_vertex[end]].primary == part) ++end;
      ASSIGN_OR_RETURN(const Graph secondary, LoadSecondaryLists(part, vertex, end));
      for (const std::uint32_t start = vertex; vertex < end;) {
        RETURN_IF_ERROR(context_.Report(step, vertex, context_.rows()));
        const std::uint32_t count = std::min(kListsPerBatch, end - vertex);
        RETURN_IF_ERROR(linked_.lists.ReadMany(vertex, count, batch_));
        for (std::uint32_t i = 0; i < count; ++i, ++vertex) {
          MergeLists(vertex, batch_[i], secondary[vertex - start]);
          linked_.packed_bytes[vertex] = codec.Encode(list_).size();
          batch_.Set(i, list_);
        }
        RETURN_IF_ERROR(linked_.lists.WriteMany(vertex - count, count, batch_));
      }
    }
    return {};
  }

 private:
  // Returns the first `count` points in the order of their vertex numbers.
  Result<PointOrder> Group(const PointSet& points, const Graph& graph,
                           std::span<const std::uint32_t> order, std::uint32_t count,
                           std::span<const std::uint32_t> held_out) {
    if (context_.tuning().layout == Layout::kFlat) {
      PointOrder given(count);
      std::iota(given.begin(), given.end(), 0);
      return given;
    }
    if (request_.cluster_rows == 0)
      return GroupIntoBlocks(points, graph, order, count, held_out, request_.vertices_per_block);
    return GroupIntoClusters(
        {points, graph, order, count, held_out, next_vertex_, request_.cluster_rows,
         request_.vertices_per_block, context_.threads()},
        linked_.cluster_starts);
  }

  // Translates the kept graph from rows to the points of one part, and leaves out the links that
  // leave the part. The row's other part, if it has one, keeps most of those.
  decltype(GraphRequest::kept_links) KeptLinksAmong(const KeptGraph& kept,
                                                    std::span<const std::uint32_t> members) {
    constexpr std::uint32_t kOutside = UINT32_MAX;
    point_of_row_.assign(context_.rows(), kOutside);
    for (std::uint32_t point = 0; point < members.size(); ++point)
      point_of_row_[members[point]] = point;
    return [this, &kept, members](std::uint32_t point, KeptLinks& links) -> Result<bool> {
      ASSIGN_OR_RETURN(const bool has_links, kept.LinksOf(members[point], links));
      if (!has_links) return false;
      const std::size_t before = links.neighbours.size();
      for (std::vector<std::uint32_t>* list : {&links.neighbours, &links.beyond_lost}) {
        for (std::uint32_t& row : *list) row = point_of_row_[row];
        std::erase(*list, std::uint32_t{kOutside});
      }
      return 2 * links.neighbours.size() > before;
    };
  }

  // Gives the next vertex numbers to `points`.
  Status StorePrimaryLists(const Graph& graph, std::span<const std::uint32_t> members,
                           std::span<const std::uint32_t> points) {
    while (!points.empty()) {
      OfferCore();
      const std::size_t count = std::min<std::size_t>(kListsPerBatch, points.size());
      for (std::size_t i = 0; i < count; ++i) {
        linked_.row_of_vertex[next_vertex_ + i] = members[points[i]];
        linked_.vertex_of_row[members[points[i]]] = next_vertex_ + i;
        list_.clear();
        for (const std::uint32_t neighbour : graph[points[i]]) list_.push_back(members[neighbour]);
        batch_.Set(i, list_);
      }
      RETURN_IF_ERROR(linked_.lists.WriteMany(next_vertex_, count, batch_));
      next_vertex_ += count;
      points = points.subspan(count);
    }
    return {};
  }

  // A neighbour counts only if it is outside the row's primary part. That part's graph has weighed
  // all of its own members, and against better rivals.
  Status StoreSecondaryLists(const Graph& graph, const Partition::Members& members) {
    for (std::uint32_t point = members.primaries; point < members.rows.size(); ++point) {
      OfferCore();
      const std::uint16_t primary = partition_[members.rows[point]].primary;
      list_.assign(1, members.rows[point]);
      for (const std::uint32_t neighbour : graph[point]) {
        const std::uint32_t row = members.rows[neighbour];
        list_.push_back(partition_[row].Has(primary) ? kNoRow : row);
      }
      list_.resize(SecondaryWords(request_.degree), kNoRow);
      RETURN_IF_ERROR(secondary_lists_.Add(primary, std::as_bytes(std::span(list_))));
    }
    return secondary_lists_.Flush();
  }

  // Returns the secondary lists of the vertices from `start` up to `end`, which are the part's.
  Result<Graph> LoadSecondaryLists(std::uint32_t part, std::uint32_t start, std::uint32_t end) {
    const std::size_t words = SecondaryWords(request_.degree);
    const std::uint64_t count = secondary_lists_.records(part);
    Graph lists(end - start, count > 0 ? words - 1 : 0);
    std::vector<std::uint32_t> records;
    for (std::uint64_t first = 0; first < count; first += kListsPerBatch) {
      OfferCore();
      records.resize(std::min<std::uint64_t>(kListsPerBatch, count - first) * words);
      RETURN_IF_ERROR(
          secondary_lists_.Read(part, first, std::as_writable_bytes(std::span(records))));
      for (std::size_t at = 0; at < records.size(); at += words) {
        lists.Set(linked_.vertex_of_row[records[at]] - start,
                  std::span(records).subspan(at + 1, words - 1));
      }
    }
    return lists;
  }

  // Fills list_ from two lists of rows, by rank. Links to held-out rows have places of their own.
  void MergeLists(std::uint32_t vertex, std::span<const std::uint32_t> primary,
                  std::span<const std::uint32_t> secondary) {
    const bool by_row = request_.implies_adjacent_rows;
    const std::uint32_t own = by_row ? linked_.row_of_vertex[vertex] : vertex;
    std::uint32_t places = request_.degree;
    list_.clear();
    const auto link = [&](std::uint32_t row) {
      if (row == kNoRow || list_.size() == request_.degree + kSpareLinks) return;
      const bool is_held_out = request_.held_out[row];
      if (places == 0 && !is_held_out) return;
      const std::uint32_t neighbour = linked_.vertex_of_row[row];
      const unsigned weight = list_.size() < kNearLinks ? kNearLinkWeight : 1;
      linked_.weighted_in_degree[neighbour] =
          std::min<unsigned>(UINT16_MAX, linked_.weighted_in_degree[neighbour] + weight);
      const std::uint32_t other = by_row ? row : neighbour;
      if (other == own + 1 || other + 1 == own) return;
      list_.push_back(neighbour);
      places -= is_held_out ? 0 : 1;
    };
    for (std::size_t rank = 0; rank < std::max(primary.size(), secondary.size()); ++rank) {
      if (rank < primary.size()) link(primary[rank]);
      if (rank < secondary.size()) link(secondary[rank]);
    }
  }

  const LinkRequest& request_;
  const BuildContext& context_;
  const Partition& partition_;
  LinkedRows& linked_;
  BucketFile& secondary_lists_;  // By the row's primary part.
  const std::optional<KeptGraph> kept_;
  LargeArray<std::uint32_t>
      point_of_row_;  // For the part that is being linked, if there is `kept_`.
  std::uint32_t next_vertex_ = 0;
  std::vector<std::uint32_t> list_;
  Graph batch_;
};

}  // namespace

std::uint64_t PartCapacity(const BuildContext& context, const GraphBuilder& builder,
                           std::uint32_t degree) {
  constexpr std::size_t kMemberBytes = 8;
  // A quarter is left for the probes, the quantizer, and huge pages that are only partly used.
  return context.working_bytes() / 4 * 3 /
         (PointSet::BytesPerPoint(context.space()) + builder.BytesPerPoint(degree) +
          kLocalityBytesPerPoint + kMemberBytes);
}

Result<LinkedRows> LinkRows(const LinkRequest& request, const BuildStep& step) {
  const BuildContext& context = request.context;
  const std::uint32_t longest = request.degree + kSpareLinks;
  const double edge = (step.to - step.from) / 40;
  const BuildStep middle{step.name, step.from + edge, step.to - edge};
  const std::uint64_t capacity = PartCapacity(context, request.builder, request.degree);
  ASSIGN_OR_RETURN(const Partition partition, Partition::Make(context, request.statistics, capacity,
                                                              {step.name, step.from, middle.from}));
  ASSIGN_OR_RETURN(ListFile lists, ListFile::Create(context.directory(), context.rows(), longest));
  ASSIGN_OR_RETURN(
      BucketFile secondary_lists,
      BucketFile::Create(context.directory(),
                         {RowLinker::SecondaryWords(request.degree) * sizeof(std::uint32_t),
                          partition.parts(), capacity, context.working_bytes() / 8}));
  LinkedRows linked{LargeArray<std::uint32_t>(context.rows()),
                    LargeArray<std::uint32_t>(context.rows()), std::move(lists)};
  RowLinker linker(request, partition, linked, secondary_lists);
  for (std::uint32_t part = 0; part < partition.parts(); ++part) {
    malloc_trim(0);
    RETURN_IF_ERROR(linker.LinkPart(part, middle.Part(part, partition.parts())));
  }
  RETURN_IF_ERROR(linker.Finish({step.name, middle.to, step.to}));
  return linked;
}

Result<NavigationIndex> BuildNavigation(const BuildContext& context,
                                        const RowStatistics& statistics,
                                        const GraphBuilder& builder, const LinkedRows& linked,
                                        std::span<const std::uint32_t> rows) {
  ASSIGN_OR_RETURN(const PointSet points, PointSet::Load(context, statistics, rows));
  ASSIGN_OR_RETURN(PointOrder order, OrderByLocality(points, context.threads()));
  ASSIGN_OR_RETURN(const Graph graph, builder.Build({points,
                                                     order,
                                                     {},
                                                     NavigationIndex::kDegree,
                                                     context.threads(),
                                                     [](double) { return Status(); },
                                                     true}));
  std::vector<float> distances(order.size());
  points.DistancesFromMean(order, order, distances.data());
  std::swap(order.front(), order[std::ranges::min_element(distances) - distances.begin()]);

  std::vector<std::uint32_t> places(order.size());
  for (std::uint32_t place = 0; place < order.size(); ++place) places[order[place]] = place;
  NavigationIndex navigation;
  for (const std::uint32_t point : order) {
    navigation.vertices.push_back(linked.vertex_of_row[rows[point]]);
    for (const std::uint32_t neighbour : graph[point])
      navigation.links.push_back(places[neighbour]);
    navigation.links.resize(navigation.vertices.size() * NavigationIndex::kDegree, places[point]);
  }
  return navigation;
}

}  // namespace gorgeous
