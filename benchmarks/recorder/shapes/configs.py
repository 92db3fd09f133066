"""The configuration of the servers that need a file."""

from pathlib import Path

from benchmarks.recorder.configs import COMBINED, nginx_http
from benchmarks.recorder.shapes.catalog import Shape

FORMAT = f"{COMBINED} rt=$request_time urt=$upstream_response_time ua=$upstream_addr msec=$msec"
_PASS = {
    "uwsgi": "uwsgi_pass app; uwsgi_param REQUEST_METHOD GET; uwsgi_param PATH_INFO $uri;"
    "uwsgi_param SERVER_PROTOCOL $server_protocol;",
    "php-fpm": "fastcgi_pass app; fastcgi_param REQUEST_METHOD GET;"
    f"fastcgi_param SCRIPT_FILENAME {Path(__file__).with_name('app.php')};",
}


def nginx(shape: Shape, port: int, backends: list[int], polls: int | None) -> str:
    servers = " ".join(f"server 127.0.0.1:{backend} max_fails=0;" for backend in backends)
    return nginx_http(f"""
        log_format timed '{FORMAT}';
        access_log stdout timed;
        upstream app {{ {"least_conn;" * (shape.front == "least_conn")} {servers} }}
        server {{
            listen 127.0.0.1:{port} sndbuf=64k;
            location / {{ {_PASS.get(shape.server, "proxy_pass http://app;")} }}
            location /static/ {{ root .; try_files /nginx.conf =404; }}  # any small file
            location /go/ {{ return 302 /; }}
            {f"location /poll {{ proxy_pass http://127.0.0.1:{polls}; }}" if polls else ""}
        }}
    """)


def php_fpm(port: int, workers: int) -> str:
    return (
        "[global]\nerror_log = php-fpm.err\n"
        f"[app]\nlisten = 127.0.0.1:{port}\npm = static\npm.max_children = {workers}\n"
    )
