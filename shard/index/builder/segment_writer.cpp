#include "shard/index/builder/segment_writer.h"

#include "common/base/parallel.h"
#include "shard/index/format/block.h"
#include "shard/index/resident/graph_cache.h"
#include "shard/index/resident/vector_cache.h"

namespace gorgeous {
namespace {

constexpr std::size_t kWriteBytes = 256 << 10;

// Puts each block's own lists in, then fills its spare room with those of its nodes' nearest
// neighbours: the ones that a walk is likeliest to want next.
class ListPacker {
 public:
  ListPacker(const SegmentHeader& header, const LinkedRows& linked, const CacheChoice& caches)
      : linked_(linked),
        caches_(caches),
        codec_(header.rows),
        replicates_(header.layout == Layout::kReplicated),
        copies_(replicates_ ? header.rows : 0) {}

  Status Fill(BlockBuilder& block) {
    own_lists_.resize(block.nodes());
    packed_.clear();
    for (std::uint32_t slot = 0; slot < block.nodes(); ++slot) {
      const std::uint32_t node = block.first_node() + slot;
      RETURN_IF_ERROR(linked_.lists.Read(node, own_lists_[slot]));
      if (!block.AddList(node, codec_.Encode(own_lists_[slot]))) {
        return Error(Code::kInternal, "the list of node {} does not fit its block", node);
      }
      packed_.push_back(node);
    }
    return replicates_ ? AddCopies(block) : Status();
  }

 private:
  Status AddCopies(BlockBuilder& block) {
    for (std::size_t rank = 0; rank < kMaxDegree; ++rank) {
      for (const std::vector<std::uint32_t>& list : own_lists_) {
        if (rank >= list.size() || !IsWorthCopying(list[rank])) continue;
        const std::uint32_t node = list[rank];
        RETURN_IF_ERROR(linked_.lists.Read(node, list_));
        if (!block.AddList(node, codec_.Encode(list_))) {
          most_copies_ = std::min<std::size_t>(UINT8_MAX, packed_.size() - block.nodes() + 1);
          return {};
        }
        packed_.push_back(node);
        ++copies_[node];
      }
    }
    return {};
  }

  bool IsWorthCopying(std::uint32_t node) const {
    return caches_.list_bytes[node] == 0 && copies_[node] < most_copies_ &&
           std::ranges::find(packed_, node) == packed_.end();
  }

  const LinkedRows& linked_;
  const CacheChoice& caches_;
  ListCodec codec_;
  bool replicates_;
  // A list is copied at most once more than a block holds copies, so that hubs leave room for
  // others.
  std::size_t most_copies_ = UINT8_MAX;
  LargeArray<std::uint8_t> copies_;
  std::vector<std::vector<std::uint32_t>> own_lists_;
  std::vector<std::uint32_t> packed_;
  std::vector<std::uint32_t> list_;
};

// With no `row_of_node`, nodes are rows. With no `packer`, there are no lists.
Status WriteRegion(const BuildContext& context, const SegmentHeader& header, const Region& region,
                   std::span<const std::uint32_t> row_of_node, ListPacker* packer, const File& file,
                   const BuildStep& step) {
  const std::uint64_t blocks = region.Blocks(header.rows);
  const std::uint64_t blocks_per_write = kWriteBytes / region.block_bytes();
  std::vector<std::byte> buffer;
  for (std::uint64_t first = 0; first < blocks; first += blocks_per_write) {
    RETURN_IF_ERROR(context.Report(step, first, blocks));
    const std::uint64_t count = std::min(blocks_per_write, blocks - first);
    buffer.resize(count * region.block_bytes());
    for (std::uint64_t i = 0; i < count; ++i) {
      BlockBuilder block(header, region, first + i, &buffer[i * region.block_bytes()]);
      for (std::uint32_t slot = 0; region.vector_bytes > 0 && slot < block.nodes(); ++slot) {
        const std::uint32_t node = block.first_node() + slot;
        ASSIGN_OR_RETURN(const std::int64_t id,
                         context.ReadStored(row_of_node.empty() ? node : row_of_node[node],
                                            header.stored_type, block.vector(slot)));
        block.SetId(slot, id);
      }
      if (region.has_lists != 0) RETURN_IF_ERROR(packer->Fill(block));
      block.Seal();
    }
    RETURN_IF_ERROR(file.Write(region.PageOf(first) * kPageBytes, buffer));
  }
  return {};
}

Status WriteCodes(const BuildContext& context, const Quantizer& quantizer,
                  std::span<const std::uint32_t> row_of_node, SectionWriter& out,
                  const BuildStep& step) {
  const std::size_t code_bytes = quantizer.code_bytes();
  const std::size_t batch_rows = context.chunk_rows() * context.threads() * 4;
  out.Put<std::uint64_t>(row_of_node.size() * code_bytes);
  std::vector<std::uint8_t> codes;
  for (std::size_t first = 0; first < row_of_node.size(); first += batch_rows) {
    RETURN_IF_ERROR(context.Report(step, first, row_of_node.size()));
    const auto rows = row_of_node.subspan(first, std::min(batch_rows, row_of_node.size() - first));
    codes.resize(rows.size() * code_bytes);
    RETURN_IF_ERROR(ParallelFor(rows.size(), context.chunk_rows(), context.threads(),
                                [&](std::size_t begin, std::size_t end, unsigned) -> Status {
                                  std::vector<float> values;
                                  RETURN_IF_ERROR(
                                      context.ReadRows(rows.subspan(begin, end - begin), values));
                                  quantizer.Encode(values, &codes[begin * code_bytes]);
                                  return {};
                                }));
    out.PutBytes(std::as_bytes(std::span(codes)));
  }
  return {};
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
      WriteRegion(context, header, header.vectors, linked.row_of_node, &packer, file, step));
  if (header.lists == header.vectors) return {};
  return WriteRegion(context, header, header.lists, linked.row_of_node, &packer, file,
                     {step.name, step.to, step.to});
}

Result<Section> WriteResident(const BuildContext& context, const SegmentHeader& header,
                              const Survey& survey, const Plan& plan, const LinkedRows& linked,
                              const CacheChoice& caches, const File& file, const BuildStep& step) {
  SectionWriter out(file, header.resident.offset_bytes);
  WriteQuantizer(*plan.quantizer, out);
  out.Put(plan.estimate_error);
  RETURN_IF_ERROR(WriteCodes(context, *plan.quantizer, linked.row_of_node, out, step));

  const auto id_of = [&](std::uint32_t node) { return context.ReadId(linked.row_of_node[node]); };
  RETURN_IF_ERROR(IdTable::Write(survey.ids, plan.keeps_ids ? header.rows : 0, id_of, out));

  const ListCodec codec(header.rows);
  std::vector<std::uint32_t> list;
  const auto list_of = [&](std::uint32_t node) -> Result<std::vector<std::uint8_t>> {
    RETURN_IF_ERROR(linked.lists.Read(node, list));
    return codec.Encode(list);
  };
  RETURN_IF_ERROR(GraphCache::Write(caches.list_bytes, list_of, out));

  const auto vector_of = [&](std::uint32_t node, std::span<std::byte> vector) {
    return context.ReadStored(linked.row_of_node[node], header.stored_type, vector);
  };
  RETURN_IF_ERROR(VectorCache::Write(caches.vectors, header.vectors.vector_bytes, vector_of, out));
  return out.Finish();
}

}  // namespace gorgeous
