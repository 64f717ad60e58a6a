#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/base/cancellation.h"
#include "common/base/status.h"
#include "common/http/byte_budget.h"
#include "common/security/keyring.h"

namespace gorgeous::http {

// What is known of a request before its body: all that the router needs to accept or refuse it.
// A header that the request lacks is empty.
struct RequestHead {
  std::string_view method;
  std::string_view target;  // The path and the query, as they were sent.
  std::string_view host;
  std::string_view authorization;
  std::string_view origin;
  bool lacks_tls = false;  // The port takes only TLS, and the client came without.
};

// A whole request, as a route's handler gets it.
struct Request {
  // The segments of the path that stand for the route's placeholders: in order, and decoded.
  std::vector<std::string> path_values;
  // What follows the '?', as it was sent. ParseQuery decodes it.
  std::string query;
  std::string body;
  // What the caller's key has proved it to be.
  Role role = Role::kAnonymous;
  // Becomes true if the client closes its connection before the request is answered. A close after
  // the answer is how most clients end, and leaves it false.
  Cancellation cancellation;
  // Counts `body` against the server's limit, so destroy the request once the body has been read.
  ByteBudget::Reservation body_reservation;
};

struct QueryParameter {
  std::string name;
  std::string value;
};

// Replaces each %XX by its byte. Refuses a '%' that two hexadecimal digits do not follow.
Result<std::string> PercentDecode(std::string_view text);

// Splits "a=1&b=x%20y" into its parameters, in order and decoded. As in a form, '+' is a space.
Result<std::vector<QueryParameter>> ParseQuery(std::string_view query);

}  // namespace gorgeous::http
