#include "shard/index/builder/linked_rows.h"

#include <malloc.h>

#include <cmath>
#include <numeric>

#include "shard/index/builder/clustering.h"
#include "shard/index/builder/kept_graph.h"
#include "shard/index/builder/locality.h"
#include "shard/index/builder/partition.h"

namespace gorgeous {
namespace {

// The first kNearLinks edges of a list count kNearLinkWeight times towards an in-degree, since a
// vertex that is among the nearest of many others is also a hit of many queries.
constexpr std::size_t kNearLinks = 8;
constexpr unsigned kNearLinkWeight = 6;

class RowLinker {
 public:
  RowLinker(const LinkRequest& request, LinkedRows& linked, const ListFile& secondary_lists)
      : request_(request),
        context_(request.context),
        linked_(linked),
        secondary_lists_(secondary_lists),
        kept_(KeptGraph::Choose(context_, request.held_out, request.degree)) {}

  // Builds one part's graph, gives vertex numbers to its primary rows, and stores every member's
  // list. The lists still hold row numbers.
  Status LinkPart(const Partition& partition, std::uint32_t part, const BuildStep& step) {
    LargeArray<std::uint32_t> members;
    for (std::uint32_t row = 0; row < context_.rows(); ++row) {
      if (partition.rows[row].primary == part) members.push_back(row);
    }
    const std::uint32_t primaries = members.size();
    for (std::uint32_t row = 0; row < context_.rows(); ++row) {
      if (partition.rows[row].secondary == part) members.push_back(row);
    }
    if (primaries == 0) return {};
    std::vector<std::uint32_t> held_out;
    for (std::uint32_t point = 0; point < members.size(); ++point) {
      if (request_.held_out[members[point]]) held_out.push_back(point);
    }

    ASSIGN_OR_RETURN(const PointSet points, PointSet::Load(context_, request_.statistics, members));
    ASSIGN_OR_RETURN(const PointOrder order, OrderByLocality(points, context_.threads()));
    malloc_trim(0);
    const auto report = [&](double done) {
      return context_.Report(step, std::llround(done * primaries), primaries);
    };
    GraphRequest request{points, order, held_out, request_.degree, context_.threads(), report};
    if (kept_) request.kept_links = KeptLinksAmong(*kept_, members);
    ASSIGN_OR_RETURN(const Graph graph, request_.builder.Build(request));

    const auto store = [&](std::uint32_t point, const ListFile& file, std::uint32_t place) {
      list_.clear();
      for (const std::uint32_t neighbour : graph[point]) list_.push_back(members[neighbour]);
      return file.Write(place, list_);
    };
    ASSIGN_OR_RETURN(const PointOrder grouped, Group(points, graph, order, primaries, held_out));
    for (const std::uint32_t point : grouped) {
      const std::uint32_t vertex = NextVertex(members[point]);
      linked_.row_of_vertex[vertex] = members[point];
      linked_.vertex_of_row[members[point]] = vertex;
      RETURN_IF_ERROR(store(point, linked_.lists, vertex));
    }
    for (std::uint32_t point = primaries; point < members.size(); ++point) {
      RETURN_IF_ERROR(store(point, secondary_lists_, members[point]));
    }
    return {};
  }

  // Merges each vertex's lists from its two parts, and translates them from rows to vertices.
  Status Finish(bool has_secondaries, const BuildStep& step) {
    const ListCodec codec(context_.rows());
    linked_.packed_bytes.resize(context_.rows());
    linked_.weighted_in_degree.resize(context_.rows());
    std::vector<std::uint32_t> primary;
    std::vector<std::uint32_t> secondary;
    for (std::uint32_t vertex = 0; vertex < context_.rows(); ++vertex) {
      if (vertex % 4096 == 0) RETURN_IF_ERROR(context_.Report(step, vertex, context_.rows()));
      RETURN_IF_ERROR(linked_.lists.Read(vertex, primary));
      if (has_secondaries)
        RETURN_IF_ERROR(secondary_lists_.Read(linked_.row_of_vertex[vertex], secondary));
      list_.clear();
      for (std::size_t rank = 0; rank < std::max(primary.size(), secondary.size()); ++rank) {
        if (rank < primary.size()) Link(vertex, linked_.vertex_of_row[primary[rank]]);
        if (rank < secondary.size() &&
            std::ranges::find(primary, secondary[rank]) == primary.end()) {
          Link(vertex, linked_.vertex_of_row[secondary[rank]]);
        }
      }
      linked_.packed_bytes[vertex] = codec.Encode(list_).size();
      RETURN_IF_ERROR(linked_.lists.Write(vertex, list_));
    }
    return {};
  }

 private:
  // Returns the first `count` points in the order of their vertex numbers.
  Result<PointOrder> Group(const PointSet& points, const Graph& graph,
                           std::span<const std::uint32_t> order, std::uint32_t count,
                           std::span<const std::uint32_t> held_out) {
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

  std::uint32_t NextVertex(std::uint32_t row) {
    return context_.tuning().layout == Layout::kFlat ? row : next_vertex_++;
  }

  void Link(std::uint32_t vertex, std::uint32_t neighbour) {
    if (list_.size() == request_.degree + kSpareLinks) return;
    const unsigned weight = list_.size() < kNearLinks ? kNearLinkWeight : 1;
    linked_.weighted_in_degree[neighbour] =
        std::min<unsigned>(UINT16_MAX, linked_.weighted_in_degree[neighbour] + weight);
    if (neighbour != vertex + 1 && neighbour + 1 != vertex) list_.push_back(neighbour);
  }

  const LinkRequest& request_;
  const BuildContext& context_;
  LinkedRows& linked_;
  const ListFile& secondary_lists_;  // By row.
  const std::optional<KeptGraph> kept_;
  LargeArray<std::uint32_t>
      point_of_row_;  // For the part that is being linked, if there is `kept_`.
  std::uint32_t next_vertex_ = 0;
  std::vector<std::uint32_t> list_;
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
  ASSIGN_OR_RETURN(const Partition partition,
                   PartitionRows(context, PartCapacity(context, request.builder, request.degree),
                                 {step.name, step.from, middle.from}));
  ASSIGN_OR_RETURN(ListFile lists, ListFile::Create(context.directory(), context.rows(), longest));
  ASSIGN_OR_RETURN(const ListFile secondary_lists,
                   ListFile::Create(context.directory(), context.rows(), longest));
  LinkedRows linked{LargeArray<std::uint32_t>(context.rows()),
                    LargeArray<std::uint32_t>(context.rows()), std::move(lists)};
  RowLinker linker(request, linked, secondary_lists);
  for (std::uint32_t part = 0; part < partition.parts; ++part) {
    malloc_trim(0);
    RETURN_IF_ERROR(linker.LinkPart(partition, part, middle.Part(part, partition.parts)));
  }
  RETURN_IF_ERROR(linker.Finish(partition.parts > 1, {step.name, middle.to, step.to}));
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
