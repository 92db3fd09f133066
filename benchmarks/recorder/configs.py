"""Each server's configuration. Logs land in the working folder; all ports are loopback."""

import json

COMBINED = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent"'
)
_JSON_FIELDS = (
    *("time_iso8601", "msec", "remote_addr", "request_method", "request_uri", "status"),
    *("body_bytes_sent", "request_time", "upstream_response_time", "http_user_agent"),
)
NGINX_FORMATS = {
    "nginx.log": f"{COMBINED} $request_time $upstream_response_time $msec",
    "nginx-seconds.log": f"{COMBINED} $request_time $upstream_response_time",
    "nginx-gauge.log": f"{COMBINED} $request_time $upstream_response_time $msec "
    "$connections_writing",
    "nginx.jsonl": json.dumps({name: f"${name}" for name in _JSON_FIELDS}, separators=(",", ":")),
}

_APACHE_COMBINED = r"%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-Agent}i\""
APACHE_FORMATS = {
    "apache.log": f"{_APACHE_COMBINED} %D",
    "apache-usec.log": f"{_APACHE_COMBINED} %D %{{usec}}t",
}
APACHE_MODULES = "/usr/lib/apache2/modules"

GUNICORN_FORMAT = '%(h)s %(l)s %(u)s %(t)s "%(r)s" %(s)s %(b)s "%(f)s" "%(a)s" %(D)s %(p)s'


def nginx(port: int, backend: int) -> str:
    logs = "\n".join(
        f"log_format f{i} {'escape=json' if name.endswith('.jsonl') else ''} '{layout}';"
        f"access_log {name} f{i};"
        for i, (name, layout) in enumerate(NGINX_FORMATS.items())
    )
    proxy = f"location / {{ proxy_pass http://127.0.0.1:{backend}; }}"
    return nginx_http(f"{logs} server {{ listen 127.0.0.1:{port}; {proxy} }}")


def nginx_http(directives: str) -> str:
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    temporary = "\n".join(f"{kind}_temp_path {kind};" for kind in kinds)
    return f"""
        daemon off;
        master_process off;
        pid nginx.pid;
        events {{ worker_connections 1000; }}
        http {{
            {temporary}
            {directives}
        }}
    """


def haproxy(port: int, backends: dict[int, int], mode: str) -> str:
    """`backends` gives each port's maxconn, where 0 is no limit."""
    servers = "\n".join(
        f"server app{i} 127.0.0.1:{backend} maxconn {maxconn}"
        for i, (backend, maxconn) in enumerate(backends.items(), 1)
    )
    return f"""
        global
            log stdout format raw local0 info
            nbthread 1
            maxconn 480
        defaults
            log global
            mode {mode}
            option {mode}log
            option dontlognull
            timeout connect 5s
            timeout client 30s
            timeout server 30s
            timeout queue 30s
        frontend www
            bind 127.0.0.1:{port}
            default_backend shop
        backend shop
            {servers}
    """.rstrip(" ")


def apache(port: int, backend: int) -> str:
    modules = "\n".join(
        f"LoadModule {name}_module {APACHE_MODULES}/mod_{name}.so"
        for name in ("mpm_event", "authz_core", "proxy", "proxy_http")
    )
    logs = "\n".join(f'CustomLog {name} "{layout}"' for name, layout in APACHE_FORMATS.items())
    return f"""
        {modules}
        {logs}
        ServerName shop.example
        Listen 127.0.0.1:{port}
        User #65534
        Group #65534
        PidFile apache.pid
        DefaultRuntimeDir .
        ErrorLog apache.err
        ProxyPass / http://127.0.0.1:{backend}/ disablereuse=on
    """


def caddy(port: int, backend: int) -> str:
    return f"""
        {{
            admin off
            auto_https off
        }}
        http://:{port} {{
            bind 127.0.0.1
            reverse_proxy 127.0.0.1:{backend}
            log {{
                output file caddy.jsonl
                format json
            }}
        }}
    """
