"""Who is who: a party's keys, and the certificates and revocation lists of the authority."""
