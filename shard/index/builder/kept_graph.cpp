#include "shard/index/builder/kept_graph.h"

#include <algorithm>

namespace gorgeous {

std::optional<KeptGraph> KeptGraph::Choose(const BuildContext& context,
                                           const std::vector<bool>& is_probe,
                                           std::uint32_t degree) {
  if (!context.may_keep_graph()) return {};
  const BorrowedRows* largest = nullptr;
  for (const std::unique_ptr<BorrowedRows>& rows : context.file().borrowed()) {
    const SegmentInfo& info = rows->segment().info();
    // A sparser graph would stay too sparse, and one that has lost most of its rows would cost as
    // much to repair as to build.
    if (info.graph_degree < degree || 2 * rows->vertices().size() < info.rows) continue;
    if (largest == nullptr || rows->vertices().size() > largest->vertices().size())
      largest = rows.get();
  }
  // Inserting a row costs about three times as much as linking it in a new graph.
  if (largest == nullptr || 3 * largest->vertices().size() < 2 * std::size_t{context.rows()})
    return {};
  return KeptGraph(*largest, is_probe);
}

KeptGraph::KeptGraph(const BorrowedRows& rows, const std::vector<bool>& is_probe)
    : rows_(&rows), row_of_vertex_(rows.segment().info().rows, kGone) {
  auto row = static_cast<std::uint32_t>(rows.first_row());
  for (const std::uint32_t vertex : rows.vertices()) {
    row_of_vertex_[vertex] = is_probe[row] ? kProbe : row;
    ++row;
  }
}

Result<bool> KeptGraph::LinksOf(std::uint32_t row, KeptLinks& links) const {
  if (row < rows_->first_row() || row >= rows_->end_row()) return false;
  const std::uint32_t vertex = rows_->vertices()[row - rows_->first_row()];
  if (row_of_vertex_[vertex] == kProbe) return false;

  thread_local std::vector<std::uint32_t> own;
  thread_local std::vector<std::uint32_t> of_lost;
  RETURN_IF_ERROR(rows_->ReadList(vertex, own));
  // Links to adjacent numbers are not stored, and the new segment will number its vertices anew.
  for (const std::uint32_t adjacent : {vertex - 1, vertex + 1}) {
    if (adjacent < row_of_vertex_.size() && own.size() < rows_->segment().info().graph_degree &&
        std::ranges::find(own, adjacent) == own.end()) {
      own.push_back(adjacent);
    }
  }
  links.neighbours.clear();
  links.beyond_lost.clear();
  links.lost = 0;
  for (const std::uint32_t neighbour : own) {
    // Bridging the gap that a probe leaves would link just the rows that its search must find, and
    // the calibration would promise more than other queries get.
    if (row_of_vertex_[neighbour] == kProbe) continue;
    if (row_of_vertex_[neighbour] != kGone) {
      links.neighbours.push_back(row_of_vertex_[neighbour]);
      continue;
    }
    ++links.lost;
    RETURN_IF_ERROR(rows_->ReadList(neighbour, of_lost));
    for (const std::uint32_t beyond : of_lost) {
      const std::uint32_t beyond_row = row_of_vertex_[beyond];
      if (beyond_row != kGone && beyond_row != kProbe) links.beyond_lost.push_back(beyond_row);
    }
  }
  // A row that has lost most of its neighbours finds better ones by being inserted again.
  return links.lost < links.neighbours.size();
}

}  // namespace gorgeous
