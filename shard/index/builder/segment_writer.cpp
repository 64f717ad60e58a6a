#include "shard/index/builder/segment_writer.h"

#include <algorithm>
#include <numeric>

#include "common/base/parallel.h"
#include "shard/index/format/block.h"
#include "shard/index/quantize/rotated_quantizer.h"
#include "shard/index/resident/graph_cache.h"
#include "shard/index/resident/vector_cache.h"
#include "shard/index/segment_data.h"

namespace gorgeous {
namespace {

constexpr std::size_t kWriteBytes = 256 << 10;

// Writes the adjacency lists of each block's own vertices, then fills its free space with copies of
// their nearest neighbours' lists, which a walk is likeliest to want next.
class ListPacker {
 public:
  ListPacker(const SegmentHeader& header, const LinkedRows& linked, const CacheChoice& caches)
      : linked_(linked),
        caches_(caches),
        codec_(header.rows),
        replicates_(header.layout == Layout::kReplicated),
        copies_(replicates_ ? header.rows : 0) {}

  Status Fill(BlockBuilder& block) {
    own_lists_.resize(block.vertices());
    packed_.clear();
    for (std::uint32_t slot = 0; slot < block.vertices(); ++slot) {
      const std::uint32_t vertex = block.first_vertex() + slot;
      RETURN_IF_ERROR(linked_.lists.Read(vertex, own_lists_[slot]));
      if (!block.AddList(vertex, codec_.Encode(own_lists_[slot]))) {
        return Error(Code::kInternal, "the list of vertex {} does not fit its block", vertex);
      }
      packed_.push_back(vertex);
    }
    return replicates_ ? AddCopies(block) : Status();
  }

 private:
  Status AddCopies(BlockBuilder& block) {
    for (std::size_t rank = 0; rank < kMaxDegree; ++rank) {
      for (const std::vector<std::uint32_t>& list : own_lists_) {
        if (rank >= list.size() || !IsWorthCopying(list[rank])) continue;
        const std::uint32_t vertex = list[rank];
        RETURN_IF_ERROR(linked_.lists.Read(vertex, list_));
        if (!block.AddList(vertex, codec_.Encode(list_))) {
          max_copies_ = std::min<std::size_t>(UINT8_MAX, packed_.size() - block.vertices() + 1);
          return {};
        }
        packed_.push_back(vertex);
        ++copies_[vertex];
      }
    }
    return {};
  }

  bool IsWorthCopying(std::uint32_t vertex) const {
    return caches_.list_bytes[vertex] == 0 && copies_[vertex] < max_copies_ &&
           std::ranges::find(packed_, vertex) == packed_.end();
  }

  const LinkedRows& linked_;
  const CacheChoice& caches_;
  ListCodec codec_;
  bool replicates_;
  // Limits the copies of one list to one more than a full block holds, so that the lists of
  // vertices with many incoming edges do not crowd out the others.
  std::size_t max_copies_ = UINT8_MAX;
  LargeArray<std::uint8_t> copies_;
  std::vector<std::vector<std::uint32_t>> own_lists_;
  std::vector<std::uint32_t> packed_;
  std::vector<std::uint32_t> list_;
};

// Writes every block of a region. If `row_of_vertex` is empty, vertex n is row n. `packer` may be
// null if the region has no lists.
Status WriteRegion(const BuildContext& context, const SegmentHeader& header, const Region& region,
                   std::span<const std::uint32_t> row_of_vertex, ListPacker* packer,
                   const File& file, const BuildStep& step) {
  const std::uint64_t blocks = region.Blocks(header.rows);
  const std::uint64_t blocks_per_write = kWriteBytes / region.block_bytes();
  std::vector<std::byte> buffer;
  for (std::uint64_t first = 0; first < blocks; first += blocks_per_write) {
    RETURN_IF_ERROR(context.Report(step, first, blocks));
    const std::uint64_t count = std::min(blocks_per_write, blocks - first);
    buffer.resize(count * region.block_bytes());
    for (std::uint64_t i = 0; i < count; ++i) {
      BlockBuilder block(header, region, first + i, &buffer[i * region.block_bytes()]);
      for (std::uint32_t slot = 0; region.vector_bytes > 0 && slot < block.vertices(); ++slot) {
        const std::uint32_t vertex = block.first_vertex() + slot;
        ASSIGN_OR_RETURN(const std::int64_t id,
                         context.ReadStored(row_of_vertex.empty() ? vertex : row_of_vertex[vertex],
                                            header.stored_type, block.vector(slot)));
        block.SetId(slot, id);
      }
      if (region.has_lists != 0) RETURN_IF_ERROR(packer->Fill(block));
      block.Seal();
    }
    RETURN_IF_ERROR(file.WriteBehind(region.PageOf(first) * kPageBytes, buffer));
  }
  return {};
}

// Fills in the rows' codes. A row from a segment with the same quantizer has its code already,
// unless that is a residual.
Status Encode(const BuildContext& context, const Quantizer& quantizer,
              std::span<const std::uint32_t> rows, std::uint8_t* codes) {
  const std::size_t code_bytes = quantizer.code_bytes();
  std::vector<std::uint32_t> new_rows;
  std::vector<std::uint8_t*> new_places;
  for (const std::uint32_t row : rows) {
    const BorrowedRows* borrowed = context.file().BorrowedRowsAt(row);
    if (borrowed != nullptr && borrowed->segment().data().quantizer.get() == &quantizer &&
        !borrowed->segment().data().has_residual_codes()) {
      const std::size_t vertex = borrowed->vertices()[row - borrowed->first_row()];
      std::copy_n(&borrowed->segment().data().codes[vertex * code_bytes], code_bytes, codes);
    } else {
      new_rows.push_back(row);
      new_places.push_back(codes);
    }
    codes += code_bytes;
  }
  if (new_rows.empty()) return {};
  std::vector<float> values;
  RETURN_IF_ERROR(context.ReadRows(new_rows, values));
  std::vector<std::uint8_t> new_codes(new_rows.size() * code_bytes);
  quantizer.Encode(values, new_codes.data());
  for (std::size_t i = 0; i < new_rows.size(); ++i)
    std::copy_n(&new_codes[i * code_bytes], code_bytes, new_places[i]);
  return {};
}

// Fills in the residual codes of `rows`, whose vertices are `vertex` and the following.
Status EncodeInClusters(const BuildContext& context, const Quantizer& quantizer,
                        const ClusterIndex& clusters, std::uint32_t vertex,
                        std::span<const std::uint32_t> rows, std::uint8_t* codes) {
  const auto& linear = dynamic_cast<const LinearQuantizer&>(quantizer);
  const std::size_t code_bytes = quantizer.code_bytes();
  std::vector<float> values;
  for (std::size_t done = 0; done < rows.size();) {
    const std::uint32_t cluster = clusters.ClusterOf(vertex + done);
    const std::size_t end =
        std::min<std::size_t>(rows.size(), clusters.StartOf(cluster + 1) - vertex);
    RETURN_IF_ERROR(context.ReadRows(rows.subspan(done, end - done), values));
    linear.EncodeResiduals(values, clusters.means() + cluster * code_bytes, clusters.stretch(),
                           codes + done * code_bytes);
    done = end;
  }
  return {};
}

Status WriteCodes(const BuildContext& context, const Quantizer& quantizer,
                  const ClusterIndex& clusters, std::span<const std::uint32_t> row_of_vertex,
                  SectionWriter& out, const BuildStep& step) {
  const std::size_t code_bytes = quantizer.code_bytes();
  const bool has_residuals = !clusters.empty() && ClusterIndex::TakesResiduals(quantizer);
  const std::size_t batch_rows = context.chunk_rows() * context.threads() * 4;
  out.Put<std::uint64_t>(row_of_vertex.size() * code_bytes);
  std::vector<std::uint8_t> codes;
  for (std::size_t first = 0; first < row_of_vertex.size(); first += batch_rows) {
    RETURN_IF_ERROR(context.Report(step, first, row_of_vertex.size()));
    const auto rows =
        row_of_vertex.subspan(first, std::min(batch_rows, row_of_vertex.size() - first));
    codes.resize(rows.size() * code_bytes);
    RETURN_IF_ERROR(ParallelFor(rows.size(), context.chunk_rows(), context.threads(),
                                [&](std::size_t begin, std::size_t end, unsigned) -> Status {
                                  const auto some = rows.subspan(begin, end - begin);
                                  std::uint8_t* const to = &codes[begin * code_bytes];
                                  return !has_residuals
                                             ? Encode(context, quantizer, some, to)
                                             : EncodeInClusters(context, quantizer, clusters,
                                                                first + begin, some, to);
                                }));
    out.PutBytes(std::as_bytes(std::span(codes)));
  }
  return {};
}

// Writes the start of the resident section, which a segment has with or without a graph.
Status WriteCodesAndIds(const BuildContext& context, const RowStatistics& statistics,
                        const Plan& plan, const ClusterIndex& clusters,
                        std::span<const std::uint32_t> row_of_vertex, SectionWriter& out,
                        const BuildStep& step) {
  WriteQuantizer(*plan.quantizer, out);
  out.Put(plan.estimate_error);
  RETURN_IF_ERROR(WriteCodes(context, *plan.quantizer, clusters, row_of_vertex, out, step));
  const auto id_of = [&](std::uint32_t vertex) { return context.ReadId(row_of_vertex[vertex]); };
  return IdTable::Write(statistics.ids, plan.keeps_ids ? context.rows() : 0, id_of, out);
}

}  // namespace

Status WritePlainBlocks(const BuildContext& context, const SegmentHeader& header, const File& file,
                        const BuildStep& step) {
  return WriteRegion(context, header, header.vectors, {}, nullptr, file, step);
}

Status WriteGraphBlocks(const BuildContext& context, const SegmentHeader& header,
                        const LinkedRows& linked, const CacheChoice& caches, const File& file,
                        const BuildStep& step) {
  ListPacker packer(header, linked, caches);
  RETURN_IF_ERROR(
      WriteRegion(context, header, header.vectors, linked.row_of_vertex, &packer, file, step));
  if (header.lists == header.vectors) return {};
  return WriteRegion(context, header, header.lists, linked.row_of_vertex, &packer, file,
                     {step.name, step.to, step.to});
}

Result<Section> WritePlainResident(const BuildContext& context, const SegmentHeader& header,
                                   const RowStatistics& statistics, const Plan& plan,
                                   const File& file, const BuildStep& step) {
  std::vector<std::uint32_t> rows(header.rows);
  std::iota(rows.begin(), rows.end(), 0);
  SectionWriter out(file, header.resident.offset_bytes);
  RETURN_IF_ERROR(WriteCodesAndIds(context, statistics, plan, {}, rows, out, step));
  return out.Finish();
}

Result<Section> WriteResident(const BuildContext& context, const SegmentHeader& header,
                              const RowStatistics& statistics, const Plan& plan,
                              const LinkedRows& linked, const CacheChoice& caches,
                              const ClusterIndex& clusters, const File& file,
                              const BuildStep& step) {
  SectionWriter out(file, header.resident.offset_bytes);
  RETURN_IF_ERROR(
      WriteCodesAndIds(context, statistics, plan, clusters, linked.row_of_vertex, out, step));
  clusters.Write(out);

  const ListCodec codec(header.rows);
  std::vector<std::uint32_t> list;
  const auto list_of = [&](std::uint32_t vertex) -> Result<std::vector<std::uint8_t>> {
    RETURN_IF_ERROR(linked.lists.Read(vertex, list));
    return codec.Encode(list);
  };
  RETURN_IF_ERROR(GraphCache::Write(caches.list_bytes, list_of, out));

  const auto vector_of = [&](std::uint32_t vertex, std::span<std::byte> vector) {
    return context.ReadStored(linked.row_of_vertex[vertex], header.stored_type, vector);
  };
  RETURN_IF_ERROR(VectorCache::Write(caches.vectors, header.vectors.vector_bytes, vector_of, out));
  return out.Finish();
}

}  // namespace gorgeous
