-- Run once, when compose.yml's database is created. varledger itself grants the role its views.
\set password `cat /run/secrets/bi_password`
CREATE ROLE varledger_bi LOGIN PASSWORD :'password';
REVOKE TEMPORARY ON DATABASE varledger FROM PUBLIC;
