#pragma once

#include <string>

#include "common/base/status.h"

// Makes errors that come from a lack of file descriptors say which limit to raise.
namespace gorgeous {

// If `message` holds the system's text for EMFILE or ENFILE, adds the limit, its value and the
// remedy. It works on text, since that is all that RocksDB's errors and exceptions give.
// SystemError already calls it.
std::string NameOpenFileLimit(std::string message);

// Fails, naming the limit, if no descriptor can be opened now. It finds the cause behind a call
// that does not tell it, as getaddrinfo may not.
Status CheckCanOpenFile();

}  // namespace gorgeous
