//! A loopback stand-in for LayerZero Scan, and an empty folder to run `trace` in.

use std::{fs, net::TcpListener, process::Command};

use axum::{
    Router,
    http::{StatusCode, Uri},
};

use crate::outcome::{BINARY, Outcome};

/// A temporary folder with a list, `list.txt`, and a server that stands in for LayerZero Scan and
/// the lists' publishers.
pub struct TraceFixture {
    folder: tempfile::TempDir,
    host: String,
    _server: tokio::runtime::Runtime,
}

impl TraceFixture {
    /// Starts the server, which answers with the status and body that `answer` returns. `answer` is
    /// given the transaction hash that was asked for, or the whole path of any other request.
    pub fn serving(answer: impl Fn(&str) -> (u16, String) + Clone + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let host = format!("http://{}", listener.local_addr().unwrap());
        let server = tokio::runtime::Runtime::new().unwrap();
        let routes = Router::new().fallback(async move |uri: Uri| {
            let (status, body) = answer(uri.path().trim_start_matches("/v1/messages/tx/"));
            (
                StatusCode::from_u16(status).unwrap(),
                [("retry-after", "0")],
                body,
            )
        });
        server.spawn(async {
            axum::serve(tokio::net::TcpListener::from_std(listener).unwrap(), routes).await
        });
        let fixture = Self {
            folder: tempfile::tempdir().unwrap(),
            host,
            _server: server,
        };
        fixture.write("list.txt", "0x1111111111111111111111111111111111111111");
        fixture
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join(name), content).unwrap();
    }

    /// Builds a `trace` command that runs in the folder and has the server's URL for Scan and for
    /// the default lists.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(BINARY);
        command
            .current_dir(&self.folder)
            .env_clear()
            .env("HOME", self.folder.path());
        for variable in [
            "LAYERZERO_SCAN_URL",
            "OFAC_URL",
            "OFAC_EXTRACTS_URL",
            "OPENSANCTIONS_URL",
        ] {
            command.env(variable, format!("{}/v1", self.host));
        }
        command.arg("trace").args(arguments.split(' '));
        command
    }

    /// Runs `trace` against the list in `list.txt`.
    pub fn trace(&self, arguments: &str) -> Outcome {
        Outcome::of(self.command(arguments).args(["--list", "list.txt"]))
    }
}
