// Writes HDF5 files for file_commands_test.py, whose Python has no h5py.
// Usage: hdf5_fixture FILE DISTANCE (NAME TYPE ROWS COLUMNS STORAGE)...
// Each dataset's values come from standard input, as they are to be stored.

#include <hdf5.h>

#include <array>
#include <cstdio>
#include <map>
#include <string>
#include <vector>

namespace {

bool WriteDataset(hid_t file, char** words) {
  const std::map<std::string, hid_t> types = {{"<f", H5T_IEEE_F32LE},
                                              {">d", H5T_IEEE_F64BE},
                                              {"<B", H5T_STD_U8LE},
                                              {"<q", H5T_STD_I64LE},
                                              {"<c", H5T_C_S1}};
  const hid_t type = types.at(words[1]);
  const std::array<hsize_t, 2> size = {std::stoull(words[2]), std::stoull(words[3])};
  const std::string storage = words[4];
  if (storage == "link") {
    return H5Lcreate_external("other.h5", "train", file, words[0], H5P_DEFAULT, H5P_DEFAULT) >= 0;
  }
  const hid_t creation = H5Pcreate(H5P_DATASET_CREATE);
  const std::array<hsize_t, 2> chunk = {storage == "one-chunk" ? size[0] : 7, 3};
  if (storage == "gzip" || storage == "one-chunk" || storage == "unwritten") {
    H5Pset_chunk(creation, 2, chunk.data());
    H5Pset_deflate(creation, 1);
  }
  if (storage == "external") H5Pset_external(creation, "other.raw", 0, H5F_UNLIMITED);
  const hid_t dataset = H5Dcreate2(file, words[0], type, H5Screate_simple(2, size.data(), nullptr),
                                   H5P_DEFAULT, creation, H5P_DEFAULT);
  if (storage != "plain" && storage != "gzip") return dataset >= 0;
  std::vector<char> values(size[0] * size[1] * H5Tget_size(type));
  return std::fread(values.data(), 1, values.size(), stdin) == values.size() &&
         H5Dwrite(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data()) >= 0;
}

}  // namespace

int main(int argc, char** argv) {
  const hid_t file = H5Fcreate(argv[1], H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT);
  const hid_t text = H5Tcopy(H5T_C_S1);
  H5Tset_size(text, H5T_VARIABLE);
  const hid_t attribute =
      H5Acreate2(file, "distance", text, H5Screate(H5S_SCALAR), H5P_DEFAULT, H5P_DEFAULT);
  bool ok = H5Awrite(attribute, text, static_cast<const void*>(&argv[2])) >= 0;
  for (int i = 3; i + 5 <= argc; i += 5) ok = ok && WriteDataset(file, argv + i);
  return ok && H5close() >= 0 ? 0 : 1;
}
