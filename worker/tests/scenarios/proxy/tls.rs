//! A certificate authority of the test's own, and TLS in front of a loopback server.

use std::{fs, path::Path, sync::Arc};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::NamedTempFile;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{ServerConfig, crypto::aws_lc_rs, pki_types::PrivatePkcs8KeyDer},
};

/// A new certificate authority, which has certified one server at 127.0.0.1.
pub struct Authority {
    certificate: NamedTempFile,
    acceptor: TlsAcceptor,
}

impl Authority {
    pub fn new() -> Self {
        let mut root = CertificateParams::default();
        root.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        root.distinguished_name
            .push(DnType::CommonName, "Test authority");
        let root = CertifiedIssuer::self_signed(root, KeyPair::generate().unwrap()).unwrap();
        let certificate = NamedTempFile::new().unwrap();
        fs::write(&certificate, root.pem()).unwrap();

        let key = KeyPair::generate().unwrap();
        let server = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        let chain = vec![server.signed_by(&key, &root).unwrap().der().clone()];
        let config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(chain, PrivatePkcs8KeyDer::from(key.serialize_der()).into())
            .unwrap();
        Self {
            certificate,
            acceptor: Arc::new(config).into(),
        }
    }

    /// The authority's certificate as a PEM file. A user trusts it by naming it in `SSL_CERT_FILE`.
    pub fn certificate(&self) -> &Path {
        self.certificate.path()
    }

    /// Serves TLS in front of an `http` or `ws` URL, and returns the `https` or `wss` URL.
    pub async fn secure(&self, url: &str) -> String {
        let (scheme, address) = url.split_once("://").unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let secured = format!("{scheme}s://{}", listener.local_addr().unwrap());
        let address = address.to_owned();
        let acceptor = self.acceptor.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(acceptor.clone(), client, address.clone()));
            }
        });
        secured
    }
}

/// Completes the handshake with `client`, and then copies bytes both ways until one side closes.
async fn relay(acceptor: TlsAcceptor, client: TcpStream, address: String) -> std::io::Result<()> {
    client.set_nodelay(true)?;
    let mut client = acceptor.accept(client).await?;
    let mut server = TcpStream::connect(address).await?;
    server.set_nodelay(true)?;
    tokio::io::copy_bidirectional(&mut client, &mut server).await?;
    Ok(())
}
