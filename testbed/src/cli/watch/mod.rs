//! `disco watch`: the live view. It serves one page, and passes that page's requests on to the supervisor.

mod access;

use std::{
    convert::Infallible,
    net::{Ipv4Addr, TcpListener},
    sync::Arc,
    thread,
};

use anyhow::{Result, bail};
use disco_console::{Failure, bad_input, say};
use disco_lab::supervisor::{Client, LabName, Picture, Request};
use http_body_util::{BodyExt, Limited};
use hyper::{Method, Response, StatusCode, body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use serde_json::{json, value::RawValue};

use self::access::Access;
use super::output::Output;

/// Room for a change of every node of a large lab.
const MAX_REQUEST: usize = 1 << 20;
/// The page has its script and style inside it, and talks only to where it came from.
const HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

struct View {
    lab: LabName,
    access: Access,
}

/// Returns when the lab has ended.
pub(super) fn run(lab: Client, port: u16, output: Output) -> Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
        .map_err(|error| Failure::Host(format!("cannot listen on port {port}: {error}; choose another with --port")))?;
    let view = View { lab: lab.name().clone(), access: Access::new(listener.local_addr()?.port()) };
    let url = view.access.url();
    output.print(&json!({"url": url}), &url)?;
    say("open that in a browser on this host; whoever has it can change the lab. Ctrl-C ends the view");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    thread::Builder::new().spawn(move || runtime.block_on(serve(listener, Arc::new(view))))?;
    lab.await_end()
}

async fn serve(listener: TcpListener, view: Arc<View>) -> Result<Infallible> {
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    loop {
        let Ok((stream, _)) = listener.accept().await else { continue };
        let view = view.clone();
        let service = service_fn(move |request| respond(view.clone(), request));
        // The timer ends connections that send no request.
        tokio::spawn(http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service));
    }
}

async fn respond(view: Arc<View>, request: hyper::Request<Incoming>) -> Result<Response<String>, hyper::http::Error> {
    let (status, kind, body) = match view.access.check(&request) {
        Err(reason) => (StatusCode::FORBIDDEN, "text/plain", reason.into()),
        Ok(()) => match answer(view, request).await {
            Ok((kind, body)) => (StatusCode::OK, kind, body),
            Err(error) => (StatusCode::BAD_REQUEST, "text/plain", format!("{error:#}")),
        },
    };
    let response = Response::builder().status(status).header("content-type", format!("{kind}; charset=utf-8"));
    HEADERS.into_iter().fold(response, |response, (name, value)| response.header(name, value)).body(body)
}

/// Returns the type of the body, and the body.
async fn answer(view: Arc<View>, request: hyper::Request<Incoming>) -> Result<(&'static str, String)> {
    match (request.method(), request.uri().path()) {
        (&Method::GET, "/") => Ok(("text/html", tokio::task::spawn_blocking(move || view.page()).await??)),
        (&Method::POST, "/call") => {
            let body = Limited::new(request.into_body(), MAX_REQUEST).collect().await;
            let body = body.map_err(|error| bad_input!("{error}"))?.to_bytes();
            Ok(("application/json", tokio::task::spawn_blocking(move || view.call(&body)).await??))
        }
        _ => bail!("there is no such page"),
    }
}

impl View {
    fn page(&self) -> Result<String> {
        let picture: Picture = Client::connect(Some(&self.lab))?.call(&Request::Picture)?;
        disco_page::live_page(&self.lab.to_string(), &picture.topology)
    }

    /// Nothing that leads to running a program, or that ends the lab, gets through.
    fn call(&self, body: &[u8]) -> Result<String> {
        match Request::parse(body)? {
            request @ (Request::Picture | Request::Trace(_) | Request::Change(_)) => {
                let answer: Box<RawValue> = Client::connect(Some(&self.lab))?.call(&request)?;
                Ok(answer.get().into())
            }
            _ => bail!("the live view does not pass that request on"),
        }
    }
}
