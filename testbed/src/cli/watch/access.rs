//! Who may use the live view.
//!
//! Loopback is open to every user of the host, and to every page in the user's browser. The token keeps other users out.
//! `Host` stops a page whose own name has been made to resolve to loopback, and `Origin` stops one that calls directly.

use disco_router::agent::entropy;
use hyper::{Request, header};

pub(super) struct Access {
    port: u16,
    token: u128,
}

impl Access {
    pub(super) fn new(port: u16) -> Self {
        Self { port, token: u128::from_be_bytes(entropy()) }
    }

    pub(super) fn url(&self) -> String {
        format!("http://127.0.0.1:{}/?token={:032x}", self.port, self.token)
    }

    pub(super) fn check<B>(&self, request: &Request<B>) -> Result<(), &'static str> {
        let text = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
        let host = text(header::HOST).unwrap_or_default();
        // Any port will do, since SSH may have forwarded another to this one.
        if !matches!(host.rsplit_once(':').map_or(host, |(name, _)| name), "127.0.0.1" | "localhost") {
            return Err("the live view answers only as 127.0.0.1 or localhost");
        }
        if text(header::ORIGIN).is_some_and(|origin| origin.strip_prefix("http://") != Some(host)) {
            return Err("the live view answers no other page");
        }
        let given = request.uri().query().and_then(|query| query.strip_prefix("token="));
        // Whole numbers are compared at once, so the time tells nothing.
        if given.and_then(|digits| u128::from_str_radix(digits, 16).ok()) != Some(self.token) {
            return Err("use the whole URL that `disco watch` has printed");
        }
        Ok(())
    }
}
