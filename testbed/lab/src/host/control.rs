//! Passing a request to a router's control socket.

use std::{
    io::{self, BufRead, BufReader, Write},
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixStream},
    },
    time::Duration,
};

use super::{calls::ControlRequest, namespace::Namespace};

/// On an overloaded host, a router can wait long for its turn.
const PATIENCE: Duration = Duration::from_secs(60);

/// Returns the line that the router answers with.
pub(super) fn exchange(namespace: &Namespace, request: &ControlRequest) -> io::Result<String> {
    let address = SocketAddr::from_abstract_name(&request.socket)?;
    let mut stream = namespace.enter(|| UnixStream::connect_addr(&address))??;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("{}\n", request.line).as_bytes())?;

    let mut reply = String::new();
    BufReader::new(stream).read_line(&mut reply)?;
    if !reply.ends_with('\n') {
        return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it hung up"));
    }
    Ok(reply)
}

/// Whether the router closed its socket, and was not merely slow.
pub(super) fn has_hung_up(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionRefused, ConnectionReset, UnexpectedEof};
    matches!(error.kind(), BrokenPipe | ConnectionRefused | ConnectionReset | UnexpectedEof)
}
