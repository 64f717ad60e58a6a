#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

// API keys, and the rights that they give.
namespace gorgeous {

// The rights that a caller's key gives it. Each method names the role that it needs.
enum class Role : std::uint8_t {
  kAnonymous,
  kReader,
  kAdmin,      // Has a reader's rights too.
  kPeer,       // Another server of the cluster. Has a reader's rights too.
  kUnchecked,  // Every caller of a server that has no keys. May do anything.
};

// Succeeds if the role `held` has the rights of `needed`. The error says which key to use.
Status Authorize(Role held, Role needed);

// Reads a file of keys. If it does not exist the error leaves the path out, since a key may have
// been given in place of its file's name.
Result<std::string> ReadKeyFile(const std::string& path);

// Returns `key` if it is not empty, or else the keys in `file`, one a line, or nothing if both are
// empty. No error quotes a key.
Result<std::vector<std::string>> LoadKeys(const std::string& key, const std::string& file);

// The keys that a server accepts. It keeps only their digests.
class Keyring {
 public:
  // Refuses a key that is easy to guess, that cannot stand in an HTTP header, or that has
  // another role already.
  Status Add(std::string_view key, Role role);

  bool Has(Role role) const;
  // The role of a connection that has not shown a key yet.
  Role InitialRole() const { return entries_.empty() ? Role::kUnchecked : Role::kAnonymous; }
  // Returns the key's role, or kUnauthenticated. The time that it takes reveals neither how much of
  // `key` is right nor which key it matches.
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
