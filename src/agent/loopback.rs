//! TCP servers for the programs of this host.

use std::{io, net::SocketAddr};

use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::{sleep, timeout},
};

use super::timers;

/// Further clients wait for their turn.
const MAX_CLIENTS: usize = 16;

pub(super) async fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    if !address.ip().is_loopback() {
        let advice = format!("use a loopback address, such as 127.0.0.153:{}", address.port());
        return Err(io::Error::new(io::ErrorKind::InvalidInput, advice));
    }
    TcpListener::bind(address).await
}

pub(super) async fn serve<F>(listener: TcpListener, answer: impl Fn(TcpStream) -> F)
where
    F: Future<Output = io::Result<()>> + Send + 'static,
{
    let mut clients = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept(), if clients.len() < MAX_CLIENTS => match accepted {
                Ok((stream, _)) => _ = clients.spawn(timeout(timers::LOCAL_CLIENT_TIMEOUT, answer(stream))),
                Err(_) => sleep(timers::ACCEPT_BACKOFF).await,
            },
            Some(_) = clients.join_next() => {}
        }
    }
}
