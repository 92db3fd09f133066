run(lambda do |env|
  sleep env["HTTP_X_WORK"].to_f
  [200, { "content-length" => env["HTTP_X_SIZE"] }, ["x" * env["HTTP_X_SIZE"].to_i]]
end)
