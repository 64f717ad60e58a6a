#pragma once

#include <memory>
#include <string>

#include "common/base/status.h"

struct ssl_ctx_st;
struct ssl_st;

namespace gorgeous {

struct FreeTls {
  void operator()(ssl_ctx_st* context) const;
  void operator()(ssl_st* session) const;
};

using TlsSession = std::unique_ptr<ssl_st, FreeTls>;

// The TLS settings of a server or of a client, from which each connection gets a session. Only TLS
// 1.2 and later is allowed. Thread-safe.
class TlsContext {
 public:
  using Pointer = std::shared_ptr<const TlsContext>;

  // Both files are PEM. The certificate may be followed by the chain of its issuers.
  static Result<Pointer> ForServer(const std::string& certificate_file,
                                   const std::string& key_file);
  // Trusts the authorities in `ca_file`, or the system's if that is empty. A server's certificate
  // must be for `server_name`, or for the host that is dialled if that is empty.
  static Result<Pointer> ForClient(const std::string& ca_file, std::string server_name);

  Result<TlsSession> NewServerSession() const;
  Result<TlsSession> NewClientSession(const std::string& host) const;

 private:
  static Result<std::shared_ptr<TlsContext>> Make();

  std::unique_ptr<ssl_ctx_st, FreeTls> context_;
  std::string server_name_;
};

// Describes why a client's handshake failed, given OpenSSL's error number. The error is not
// retryable.
Status ExplainHandshake(const ssl_st* session, unsigned long error);

}  // namespace gorgeous
