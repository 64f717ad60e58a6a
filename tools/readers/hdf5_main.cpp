// gorgeous-hdf5: the only program that links libhdf5. See hdf5_protocol.h. It reads one dataset and
// exits, so it closes no handles.

#include <hdf5.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <string>
#include <vector>

#include "tools/readers/hdf5_protocol.h"
#include "tools/readers/scalar.h"

namespace gorgeous::readers {
namespace {

constexpr rlim_t kMaxAddressBytes = 1 << 30;
constexpr hsize_t kMaxChunkBytes = 128 << 20;
constexpr hsize_t kUsualSlabBytes = 1 << 20;
constexpr long kOpenMicroseconds = 750'000;
constexpr long kSlabMicroseconds = 30'000'000;
constexpr std::size_t kMaxListedNames = 20;

[[noreturn]] void Stop(const std::string& message, int status = kHdf5ExitRefused) {
  std::fputs((message + '\n').c_str(), stderr);
  _exit(status);
}

// Returns a result of libhdf5, or ends the program if it is negative, which means failure.
template <typename Value>
Value Must(Value result) {
  if (result >= 0) return result;
  std::string cause = "unknown";
  const auto note_first = [](unsigned depth, const H5E_error2_t* error, void* out) -> herr_t {
    if (depth == 0 && error->desc != nullptr) *static_cast<std::string*>(out) = error->desc;
    return 0;
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, note_first, &cause);
  Stop("the file is damaged, is not HDF5, or needs a later libhdf5: " + cause);
}

// Limits the CPU time from here on. When it runs out, SIGPROF ends the process.
void AllowCpuTime(long microseconds) {
  const itimerval timer{.it_value = {microseconds / 1'000'000, microseconds % 1'000'000}};
  setitimer(ITIMER_PROF, &timer, nullptr);
}

void LimitThisProcess() {
  rlimit limit{};
  getrlimit(RLIMIT_AS, &limit);
  limit.rlim_cur = std::min(limit.rlim_cur, kMaxAddressBytes);
  setrlimit(RLIMIT_AS, &limit);
  const rlimit no_core{};
  setrlimit(RLIMIT_CORE, &no_core);
  std::signal(SIGPROF, SIG_DFL);
  std::set_new_handler(
      [] { Stop("reading it takes more than the memory limit", kHdf5ExitPastLimit); });
  AllowCpuTime(kOpenMicroseconds);
}

hid_t OpenStandardInput() {
  setenv("HDF5_USE_FILE_LOCKING", "FALSE", 1);
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  H5PLset_loading_state(0);
  const hid_t access = Must(H5Pcreate(H5P_FILE_ACCESS));
  // The default driver wants a file that has a name.
  Must(H5Pset_fapl_stdio(access));
  return Must(H5Fopen("/proc/self/fd/0", H5F_ACC_RDONLY, access));
}

// Returns the dataset, or a negative id if there is none. Links to other files are not followed.
hid_t FindDataset(hid_t file, const std::string& name) {
  const hid_t access = Must(H5Pcreate(H5P_DATASET_ACCESS));
  const auto refuse = [](const char*, const char*, const char*, const char*, unsigned*, hid_t,
                         void*) -> herr_t {
    Stop("the dataset is a link to another file: name that");
  };
  Must(H5Pset_elink_cb(access, refuse, nullptr));
  if (H5Lexists(file, name.c_str(), access) <= 0) return -1;
  const hid_t object = Must(H5Oopen(file, name.c_str(), access));
  return H5Iget_type(object) == H5I_DATASET ? object : -1;
}

// Returns the name of the only table at the file's top level, or exits with a list of the names
// there.
std::string OnlyTable(hid_t file, const std::string& missing, bool wanted) {
  std::vector<std::string> names;
  const auto add = [](hid_t, const char* name, const H5L_info_t* link, void* out) -> herr_t {
    auto& list = *static_cast<std::vector<std::string>*>(out);
    if (link->type == H5L_TYPE_HARD) list.emplace_back(name);
    return list.size() < kMaxListedNames ? 0 : 1;
  };
  Must(H5Literate(file, H5_INDEX_NAME, H5_ITER_NATIVE, nullptr, add, &names));
  std::vector<std::string> tables;
  std::string listed;
  for (const std::string& name : names) {
    const hid_t dataset = FindDataset(file, name);
    if (dataset >= 0 && H5Sget_simple_extent_ndims(H5Dget_space(dataset)) == 2)
      tables.push_back(name);
    listed.append(listed.empty() ? "" : ", ").append(name);
  }
  if (wanted && tables.size() == 1) return tables.front();
  Stop("it has no dataset '" + missing + "', but " + (listed.empty() ? "nothing" : listed) +
           (wanted ? ": name one with --dataset" : ""),
       kHdf5ExitNotFound);
}

std::string DistanceAttribute(hid_t file) {
  if (H5Aexists(file, "distance") <= 0) return "";
  const hid_t attribute = Must(H5Aopen(file, "distance", H5P_DEFAULT));
  const hid_t type = Must(H5Aget_type(attribute));
  if (H5Tget_class(type) != H5T_STRING ||
      H5Sget_simple_extent_npoints(H5Aget_space(attribute)) != 1) {
    return "";
  }
  if (H5Tis_variable_str(type) > 0) {
    char* text = nullptr;
    Must(H5Aread(attribute, type, static_cast<void*>(&text)));
    return text != nullptr ? text : "";
  }
  std::string text(H5Tget_size(type), '\0');
  Must(H5Aread(attribute, type, text.data()));
  return text.substr(0, text.find_first_of(std::string(" \0", 2)));
}

// Values are sent as they are stored, so their layout must be a usual one.
void DescribeType(hid_t type, Hdf5Header& header) {
  // h5py stores booleans as an enum.
  if (H5Tget_class(type) == H5T_ENUM) type = Must(H5Tget_super(type));
  const std::size_t bytes = H5Tget_size(type);
  Scalar::Kind kind = Scalar::Kind::kFloat;
  bool usual = H5Tget_precision(type) == 8 * bytes;
  if (H5Tget_class(type) == H5T_INTEGER) {
    kind = H5Tget_sign(type) == H5T_SGN_NONE ? Scalar::Kind::kUnsigned : Scalar::Kind::kSigned;
    usual = usual && bytes <= 8;
  } else {
    const std::size_t bias = H5Tget_class(type) == H5T_FLOAT ? H5Tget_ebias(type) : 0;
    usual = usual && ((bytes == 2 && bias == 15) || (bytes == 4 && bias == 127) ||
                      (bytes == 8 && bias == 1023));
  }
  if (!usual) Stop("the dataset holds neither integers nor floats of 16, 32 or 64 bits");
  header.kind = static_cast<std::uint16_t>(kind);
  header.scalar_bytes = bytes;
  header.big_endian = H5Tget_order(type) == H5T_ORDER_BE ? 1 : 0;
}

// Refuses a dataset whose storage is unsafe to read. Returns the rows in a chunk, or 1 without
// chunks.
hsize_t CheckStorage(hid_t dataset, const Hdf5Header& header) {
  const hid_t creation = Must(H5Dget_create_plist(dataset));
  const H5D_layout_t layout = H5Pget_layout(creation);
  if (layout == H5D_VIRTUAL || H5Pget_external_count(creation) != 0) {
    Stop("the dataset's values are in other files: copy them into one with h5repack");
  }
  if (Must(H5Pall_filters_avail(creation)) == 0) {
    Stop("the dataset is compressed in a way that needs a plugin, such as lzf: save it with gzip");
  }
  std::array<hsize_t, 2> chunk = {1, 1};
  hsize_t stored = H5Dget_storage_size(dataset);
  hsize_t needed = header.columns * header.scalar_bytes;
  if (layout == H5D_CHUNKED) {
    Must(H5Pget_chunk(creation, 2, chunk.data()));
    if (chunk[0] == 0 || chunk[1] == 0 ||
        chunk[0] > kMaxChunkBytes / header.scalar_bytes / chunk[1]) {
      Stop("a chunk of the dataset is past the limit of 128 MiB", kHdf5ExitPastLimit);
    }
    AllowCpuTime(kSlabMicroseconds);
    Must(H5Dget_num_chunks(dataset, H5Dget_space(dataset), &stored));
    needed = (header.columns - 1) / chunk[1] + 1;
  }
  // Refuse chunks that were never written. libhdf5 would fill them with zeros, so a tiny file could
  // claim any number of rows.
  if (header.rows > 0 && stored / needed <= (header.rows - 1) / chunk[0]) {
    Stop("the dataset was not written in full");
  }
  return chunk[0];
}

void Send(const void* data, std::size_t bytes) {
  if (std::fwrite(data, 1, bytes, stdout) != bytes || std::fflush(stdout) != 0)
    Stop("cannot write");
}

void SendRows(hid_t dataset, const Hdf5Header& header, hsize_t chunk_rows) {
  const hsize_t row_bytes = header.columns * header.scalar_bytes;
  // Read whole chunks where they fit, so that each is decompressed once.
  const hsize_t slab_rows = std::min(chunk_rows * (kUsualSlabBytes / row_bytes / chunk_rows + 1),
                                     kMaxChunkBytes / row_bytes);
  std::vector<char> slab(std::min<hsize_t>(slab_rows, header.rows) * row_bytes);
  const hid_t type = Must(H5Dget_type(dataset));
  const hid_t stored = Must(H5Dget_space(dataset));
  for (hsize_t row = 0; row < header.rows; row += slab_rows) {
    AllowCpuTime(kSlabMicroseconds);
    const std::array<hsize_t, 2> start = {row, 0};
    const std::array<hsize_t, 2> size = {std::min<hsize_t>(slab_rows, header.rows - row),
                                         header.columns};
    const hid_t wanted = Must(H5Screate_simple(2, size.data(), nullptr));
    Must(H5Sselect_hyperslab(stored, H5S_SELECT_SET, start.data(), nullptr, size.data(), nullptr));
    Must(H5Dread(dataset, type, wanted, stored, H5P_DEFAULT, slab.data()));
    H5Sclose(wanted);
    Send(slab.data(), size[0] * row_bytes);
  }
}

[[noreturn]] void Run(std::string name, bool or_only) {
  LimitThisProcess();
  const hid_t file = OpenStandardInput();
  hid_t dataset = FindDataset(file, name);
  if (dataset < 0) {
    name = OnlyTable(file, name, or_only);
    dataset = FindDataset(file, name);
  }
  const hid_t space = Must(H5Dget_space(dataset));
  if (const int axes = Must(H5Sget_simple_extent_ndims(space)); axes != 2) {
    Stop("the dataset '" + name + "' has " + std::to_string(axes) + " axes, but needs 2");
  }
  std::array<hsize_t, 2> size{};
  Must(H5Sget_simple_extent_dims(space, size.data(), nullptr));
  if (size[1] < 1 || size[1] > kMaxDimension) {
    Stop("its rows have " + std::to_string(size[1]) + " values, but the limit is from 1 to " +
             std::to_string(kMaxDimension),
         kHdf5ExitPastLimit);
  }
  Hdf5Header header{.rows = size[0], .columns = size[1]};
  DescribeType(Must(H5Dget_type(dataset)), header);
  name.copy(header.name.data(), header.name.size());
  DistanceAttribute(file).copy(header.distance.data(), header.distance.size());
  const hsize_t chunk_rows = CheckStorage(dataset, header);
  Send(&header, sizeof(header));
  SendRows(dataset, header, chunk_rows);
  _exit(0);
}

}  // namespace
}  // namespace gorgeous::readers

int main(int argc, char** argv) {
  if (argc < 2 || argv[1] == std::string("--help")) {
    std::fputs("gorgeous-hdf5 reads HDF5 files for the gorgeous command, which runs it.\n", stderr);
    return 2;
  }
  gorgeous::readers::Run(argv[1], argc > 2);
}
