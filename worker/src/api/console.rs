//! The console's files, built into the binary. They hold no data, so they need no token.

use axum::{Router, http::header::CONTENT_TYPE, routing::get};

/// Builds a table with the URL path, media type and text of each named file.
macro_rules! files {
    ($($media:literal: $($name:literal),+;)+) => {
        &[$($((concat!("/console/", $name), $media, include_str!(concat!("../../console/", $name))),)+)+]
    };
}

const PAGE: (&str, &str, &str) = (
    "/",
    "text/html; charset=utf-8",
    include_str!("../../console/index.html"),
);
const ASSETS: &[(&str, &str, &str)] = files! {
    "image/svg+xml": "icon.svg";
    "text/css; charset=utf-8": "style.css";
    "text/javascript; charset=utf-8": "address.js", "api.js", "app.js", "case.js", "case-actions.js",
        "case-packets.js", "cases.js", "chains.js", "command.js", "decision.js", "dialog.js", "dom.js", "exposure.js",
        "graph.js", "graph-layout.js", "hits.js", "late-listings.js", "lists.js", "mode.js", "notices.js",
        "overview.js", "packet.js", "packet-table.js", "packets.js", "pathways.js", "reports.js", "reviewer.js",
        "route-grid.js", "verdicts.js", "wallet.js", "words.js";
};

/// A router that serves the console's page and its assets.
pub fn routes() -> Router {
    ASSETS
        .iter()
        .chain([&PAGE])
        .fold(Router::new(), |router, &(path, media, text)| {
            router.route(path, get(async move || ([(CONTENT_TYPE, media)], text)))
        })
}
