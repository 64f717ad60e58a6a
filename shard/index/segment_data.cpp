#include "shard/index/segment_data.h"

#include <fcntl.h>

namespace gorgeous {
namespace {

Status LoadResident(SegmentData& data) {
  const SegmentHeader& header = data.header;
  ASSIGN_OR_RETURN(SectionReader in, SectionReader::Open(data.file, header.resident));
  ASSIGN_OR_RETURN(data.quantizer, ReadQuantizer(in, header.space()));
  RETURN_IF_ERROR(in.Get(data.estimate_error));
  RETURN_IF_ERROR(in.GetArray(data.codes, kCodeSpareBytes));
  RETURN_IF_ERROR(in.Expect(
      data.codes.size() - kCodeSpareBytes == header.rows * data.quantizer->code_bytes(), "codes"));
  RETURN_IF_ERROR(data.ids.Read(in, header.rows));
  RETURN_IF_ERROR(data.graph_cache.Read(in, header.rows));
  return data.vector_cache.Read(in, header.rows, header.vectors.vector_bytes);
}

Status LoadCalibration(SegmentData& data) {
  ASSIGN_OR_RETURN(SectionReader in, SectionReader::Open(data.file, data.header.calibration));
  RETURN_IF_ERROR(data.navigation.Read(in, data.header.rows));
  return data.efforts.Read(in);
}

// Some file systems accept O_DIRECT and then fail the reads, so this tries one.
Result<File> OpenDirect(const std::string& path) {
  ASSIGN_OR_RETURN(File file, File::Open(path, O_RDONLY | O_DIRECT));
  LargeArray<std::byte> page(kPageBytes);
  RETURN_IF_ERROR(file.Read(0, page));
  return file;
}

}  // namespace

Status SegmentData::VisitBlocks(std::uint64_t first, std::uint64_t count,
                                LargeArray<std::byte>& buffer,
                                const std::function<Status(const BlockView&)>& visit) const {
  const Region& region = header.vectors;
  buffer.resize(count * region.block_bytes());
  RETURN_IF_ERROR(file.Read(region.PageOf(first) * kPageBytes, buffer));
  for (std::uint64_t i = 0; i < count; ++i) {
    const BlockView block(header, region, first + i, &buffer[i * region.block_bytes()]);
    RETURN_IF_ERROR(block.Verify().In(file.path()));
    RETURN_IF_ERROR(visit(block));
  }
  return {};
}

Result<std::unique_ptr<SegmentData>> LoadSegment(const std::string& path, bool try_direct_io,
                                                 bool with_index) {
  auto data = std::make_unique<SegmentData>();
  ASSIGN_OR_RETURN(data->file, File::Open(path, O_RDONLY));
  ASSIGN_OR_RETURN(data->header, ReadHeader(data->file));
  if (!with_index) data->header.degree = 0;
  data->list_codec = ListCodec(data->header.rows);
  if (data->has_graph()) {
    RETURN_IF_ERROR(LoadResident(*data));
    RETURN_IF_ERROR(LoadCalibration(*data));
  }
  if (try_direct_io) {
    if (Result<File> direct = OpenDirect(path); direct.ok()) {
      data->file.DropCache();
      data->file = *std::move(direct);
      data->direct_io = true;
    }
  }
  return data;
}

}  // namespace gorgeous
