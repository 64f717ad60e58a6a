#include "shard/index/builder/block_plan.h"

#include <algorithm>

#include "shard/index/builder/graph.h"
#include "shard/index/format/block.h"

namespace gorgeous {
namespace {

Region PlanRegion(const BuildTuning& tuning, bool reserve_for_copies, std::uint64_t first_page,
                  std::uint32_t vector_bytes, std::size_t list_bytes) {
  Region region{first_page, std::max(1U, tuning.block_pages), 0, vector_bytes,
                list_bytes > 0 ? 1U : 0U};
  while (VerticesThatFit(region.block_bytes(), vector_bytes, list_bytes) == 0) ++region.block_pages;
  const std::size_t usable = region.block_bytes() / 4 * (reserve_for_copies ? 3 : 4);
  region.vertices_per_block =
      std::max<std::size_t>(1, VerticesThatFit(usable, vector_bytes, list_bytes));
  if (tuning.max_vertices_per_block > 0) {
    region.vertices_per_block = std::min(region.vertices_per_block, tuning.max_vertices_per_block);
  }
  return region;
}

std::uint64_t EndPage(const Region& region, std::uint64_t rows) {
  return region.PageOf(region.Blocks(rows));
}

}  // namespace

void PlanBlocks(const BuildTuning& tuning, bool reserve_for_copies, SegmentHeader& header) {
  const std::uint32_t vector_bytes = header.stored_space().vector_bytes();
  const std::size_t list_bytes =
      header.degree > 0 ? ListCodec(header.rows).MaxBytes(header.degree + kSpareLinks) : 0;
  if (header.layout == Layout::kSeparated && list_bytes > 0) {
    header.vectors = PlanRegion(tuning, false, 1, vector_bytes, 0);
    header.lists = PlanRegion(tuning, false, EndPage(header.vectors, header.rows), 0, list_bytes);
  } else {
    header.vectors = PlanRegion(tuning, reserve_for_copies && header.layout == Layout::kReplicated,
                                1, vector_bytes, list_bytes);
    header.lists = header.vectors;
  }
  header.resident = {EndPage(header.lists, header.rows) * kPageBytes};
  header.calibration = header.resident;
}

}  // namespace gorgeous
