//! [`Agent`]: the driver, as programs see it.

use std::{convert::Infallible, io, pin::Pin};

use tokio::sync::mpsc;

use super::{Config, Error, driver::Driver, error::Action};

/// A router with its devices open. It needs `CAP_NET_ADMIN`, and a tokio runtime with I/O and timers.
pub struct Agent(Driver);

impl Agent {
    /// Creates the TUN device and opens the sockets. Nothing is sent until [`run`](Self::run).
    pub async fn open(config: Config) -> Result<Self, Error> {
        let invalid = |reason: String| Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        if config.listen && !config.is_closed() {
            invalid("anybody could join; give the network a key or an authority".into()).to("listen for any peer")?;
        }
        if config.direct && config.key.is_none() && config.security.is_none() {
            invalid("anybody could pass for a flow's far end; give the network a key or identities".into())
                .to("try direct paths")?;
        }
        if let Some(security) = &config.security {
            if security.identity.id() != config.id {
                invalid("the identity has another name".into()).to("run securely")?;
            }
            if config.plugin.is_some() && security.allowed.is_some() {
                invalid("a plugin cannot tell who has sent a packet".into()).to("allow only some senders")?;
            }
            config.options.check_securable().or_else(|error| invalid(error.to_string())).to("run securely")?;
        }
        Driver::open(&config).await.map(Self)
    }

    /// Routes until the future is dropped, or until a device fails.
    pub async fn run(self) -> Result<Infallible, Error> {
        let (_never_closed, reloads) = mpsc::unbounded_channel();
        self.run_with(reloads).await?;
        std::future::pending().await
    }

    /// Routes until the channel closes, or until a device fails. Then it says goodbye to its neighbours.
    ///
    /// From each configuration that arrives, it takes `peers`, `interfaces` and `listen`, and the `allowed` and
    /// `revocations` of its security. Links that stay are not disturbed.
    pub async fn run_with(self, reloads: mpsc::UnboundedReceiver<Config>) -> Result<(), Error> {
        self.boxed_loop(reloads).await
    }

    /// An async function is compiled in the crate that awaits it. The box keeps the loop in this one, which is optimised
    /// whatever its caller is.
    #[inline(never)]
    fn boxed_loop(
        self,
        reloads: mpsc::UnboundedReceiver<Config>,
    ) -> Pin<Box<dyn Future<Output = Result<(), Error>> + Send>> {
        Box::pin(self.0.run(reloads))
    }
}
