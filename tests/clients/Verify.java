// Verifies a chain, and then a TLS server, with Java's own code and one trusted root: Verify.java ROOT CHAIN HOST PORT.

import java.io.FileInputStream;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLSocket;
import javax.net.ssl.TrustManagerFactory;
import javax.net.ssl.X509TrustManager;

public class Verify {
    public static void main(String[] arguments) throws Exception {
        var certificates = CertificateFactory.getInstance("X.509");
        var roots = KeyStore.getInstance("PKCS12");
        roots.load(null, null);
        roots.setCertificateEntry("root", certificates.generateCertificate(new FileInputStream(arguments[0])));
        var trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(roots);

        var chain = certificates.generateCertificates(new FileInputStream(arguments[1])).toArray(new X509Certificate[0]);
        ((X509TrustManager) trust.getTrustManagers()[0]).checkClientTrusted(chain, "EC");

        var context = SSLContext.getInstance("TLS");
        context.init(null, trust.getTrustManagers(), null);
        try (var socket = (SSLSocket) context.getSocketFactory().createSocket(arguments[2], Integer.parseInt(arguments[3]))) {
            socket.startHandshake();
        }
    }
}
