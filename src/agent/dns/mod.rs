//! A DNS server for `NAME.disco`, over UDP and TCP. It answers by hashing the name, and asks nobody.

pub(super) mod message;

use std::{io, net::SocketAddr};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpStream, UdpSocket},
};

use self::message::answer;
use super::{Error, error::Action, loopback};

/// Returns the server, which runs while it is polled.
pub(super) async fn listen(address: SocketAddr) -> Result<impl Future<Output = ()> + Send, Error> {
    let action = format!("answer DNS on {address}");
    let listener = loopback::bind(address).await.to(&action)?;
    let socket = UdpSocket::bind(address).await.to(action)?;
    Ok(async move {
        tokio::join!(answer_datagrams(socket), loopback::serve(listener, answer_stream));
    })
}

async fn answer_datagrams(socket: UdpSocket) {
    let mut buffer = [0; 1500];
    loop {
        if let Ok((length, from)) = socket.recv_from(&mut buffer).await
            && let Some(reply) = answer(&buffer[..length])
        {
            _ = socket.try_send_to(&reply, from);
        }
    }
}

/// Over TCP, each message follows its length.
async fn answer_stream(mut stream: TcpStream) -> io::Result<()> {
    loop {
        let mut query = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut query).await?;
        let Some(reply) = answer(&query) else { return Ok(()) };
        stream.write_all(&[&(reply.len() as u16).to_be_bytes()[..], &reply].concat()).await?;
    }
}
