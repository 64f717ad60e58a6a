#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous {

// What a caller has proved itself to be, and what a method asks of its caller.
enum class Role : std::uint8_t {
  kAnonymous,
  kReader,
  kAdmin,      // May read too.
  kPeer,       // Another server of the cluster. May read too.
  kUnchecked,  // Everyone, on a server without keys.
};

// Fails, saying what to do, unless `held` covers `needed`.
Status Authorize(Role held, Role needed);

// As ReadSmallFile, but an error leaves the path out if no such file exists: it may be a key that
// was given in place of its file.
Result<std::string> ReadKeyFile(const std::string& path);

// `key`, or else the keys in `file`, one a line, or else none. No error quotes a key.
Result<std::vector<std::string>> LoadKeys(const std::string& key, const std::string& file);

// The keys that a server accepts. It keeps only their digests.
class Keyring {
 public:
  // Refuses a key that is easy to guess, that cannot stand in an HTTP header, or that has
  // another role already.
  Status Add(std::string_view key, Role role);

  bool Has(Role role) const;
  // That of a connection that has shown no key.
  Role InitialRole() const { return entries_.empty() ? Role::kUnchecked : Role::kAnonymous; }
  // Its time does not depend on how much of `key` is right, or on which key it matches.
  Result<Role> RoleOf(std::string_view key) const;

 private:
  using Digest = std::array<unsigned char, 32>;
  struct Entry {
    Digest digest;
    Role role;
  };

  static Digest DigestOf(std::string_view key);

  std::vector<Entry> entries_;
};

}  // namespace gorgeous
